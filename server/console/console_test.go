package console_test

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/hallpass/hallpass/server/console"
)

func request(method, target string, header http.Header) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, target, nil)
	r.Header = header
	w := httptest.NewRecorder()
	console.Handler().ServeHTTP(w, r)
	return w
}

func TestEveryAnswerHasTheSecurityHeaders(t *testing.T) {
	for _, c := range []struct {
		method, target string
		status         int
	}{
		{"GET", "/console/", 200},
		{"HEAD", "/console/main.js", 200},
		{"GET", "/console", 302},
		{"POST", "/console/", 405},
		{"GET", "/console/absent.js", 404},
		{"GET", "/console/lib", 404},
		{"GET", "/console/lib/", 404},
		{"GET", "/console/../console.go", 404},
		{"GET", "/console/lib/%2e%2e/main.js", 404},
		{"GET", "/console/api.d.ts", 404},
	} {
		w := request(c.method, c.target, nil)
		if w.Code != c.status {
			t.Errorf("%s %s: status %d, want %d", c.method, c.target, w.Code, c.status)
		}
		for name, want := range map[string]string{
			"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
				"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
				"require-trusted-types-for 'script'; trusted-types 'none'",
			"Cross-Origin-Opener-Policy": "same-origin",
			"Referrer-Policy":            "no-referrer",
			"X-Content-Type-Options":     "nosniff",
			"X-Frame-Options":            "DENY",
		} {
			if got := w.Header().Get(name); got != want {
				t.Errorf("%s %s: %s is %q, want %q", c.method, c.target, name, got, want)
			}
		}
	}
}

func TestRedirectIsRelative(t *testing.T) {
	if got := request("GET", "/console", nil).Header().Get("Location"); got != "console/" {
		t.Errorf("Location is %q", got)
	}
}

func TestEveryFileIsServedAndBuildsNoMarkup(t *testing.T) {
	types := map[string]string{".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
	banned := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|localStorage|document\.cookie`)
	static := os.DirFS("static")
	err := fs.WalkDir(static, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(static, name)
		w := request("GET", "/console/"+name, nil)
		contentType, _, _ := strings.Cut(w.Header().Get("Content-Type"), ";")
		if w.Body.String() != string(content) || contentType != types[path.Ext(name)] {
			t.Errorf("%s: status %d, type %q, %d bytes", name, w.Code, contentType, w.Body.Len())
		}
		if use := banned.Find(content); use != nil {
			t.Errorf("%s uses %s", name, use)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestFilesAreRevalidated(t *testing.T) {
	first := request("GET", "/console/main.js", nil).Header()
	if got := first.Get("Cache-Control"); got != "no-cache" {
		t.Errorf("Cache-Control is %q", got)
	}
	cached := http.Header{"If-None-Match": {first.Get("ETag")}}
	if got := request("GET", "/console/main.js", cached).Code; got != http.StatusNotModified {
		t.Errorf("the same file: status %d", got)
	}
	if got := request("GET", "/console/routes.js", cached).Code; got != http.StatusOK {
		t.Errorf("another file: status %d", got)
	}
}
