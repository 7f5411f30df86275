package origin_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/hallpass/hallpass/internal/origin"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"HTTPS://Example.ORG:443/": "https://example.org",
		"http://example.org:80":    "http://example.org",
		"http://example.org:443":   "http://example.org:443",
		"https://10.0.0.1:08443":   "https://10.0.0.1:8443",
		"http://[0:0::1]:80":       "http://[::1]",
		"capacitor://localhost":    "capacitor://localhost",
	} {
		if got, err := origin.Parse(text); err != nil || got.String() != want || !got.Same(got) {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{
		"", "null", "*", "example.org", "//example.org", "://a", "1a://a", "https://", "https://*.example.org",
		"https://a/path", "https://a?q", "https://a@b", `https://a\@b`, "https://a:", "https://a:0", "https://a:65536", "https://a:+1",
		"https://a:1:2", "https://::1", "https://[1.2.3.4]", "https://[fe80::1%eth0]", "https://\u212a.org", "https://%61",
		"https://a\r\nX: y", "https://a https://b", " https://a", "https://" + strings.Repeat("a", 300),
	} {
		if got, err := origin.Parse(text); err == nil || !got.IsZero() || got.Same(got) {
			t.Errorf("%q was read as %q", text, got)
		}
	}
}

func TestOfURL(t *testing.T) {
	for text, want := range map[string]string{
		"https://a.org/100%?u=https://b.org": "https://a.org",
		"https://a.org#@b.org":               "https://a.org",
		"https://a.org:x@b.org/":             "",
		"/go?u=https://a.org":                "",
	} {
		if got, _ := origin.OfURL(text); got.String() != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("https://Example.org:443/")
	f.Add("http://[::1]:8080")
	f.Fuzz(func(t *testing.T, text string) {
		o, err := origin.Parse(text)
		if err != nil {
			return
		}
		if again, _ := origin.Parse(o.String()); again != o {
			t.Fatalf("%q is %q and then %q", text, o, again)
		}
		u, err := url.Parse(text)
		if err != nil || !strings.Contains(text, "[") && !strings.HasPrefix(o.String()+":", u.Scheme+"://"+strings.ToLower(u.Hostname())+":") {
			t.Fatalf("%q is %q, and to net/url %v, %v", text, o, u, err)
		}
	})
}
