package rawurl_test

import (
	"path"
	"strings"
	"testing"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/rawurl"
)

func TestSplit(t *testing.T) {
	for raw, want := range map[string]rawurl.Parts{
		"https://h:1/a%2fb?x=?#f?g": {Origin: "https://h:1", Path: "/a%2fb", Query: "x=?", Fragment: "#f?g"},
		"https://h?x=/y":            {Origin: "https://h", Query: "x=/y"},
		"//stack/abc.jpg":           {Path: "//stack/abc.jpg"},
		"/a/https://h/b":            {Path: "/a/https://h/b"},
		"a?u=https://h/b":           {Path: "a", Query: "u=https://h/b"},
	} {
		if got := rawurl.Split(raw); got != want {
			t.Errorf("Split(%q) = %+v, want %+v", raw, got, want)
		}
	}
}

func TestFind(t *testing.T) {
	if value, count := rawurl.Find("a=1&&%74icket=x&tickets=y&ticket=a+%2Fb", "ticket"); value != "a+/b" || count != 2 {
		t.Errorf("got %q, %d", value, count)
	}
}

func TestDecodePath(t *testing.T) {
	for raw, want := range map[string]string{
		"/a+b%20c": "/a+b c", "/a%252Fb": "/a%2Fb", "/C%3a%5cpic": `/C:\pic`, "/.bashrc": "/.bashrc",
		"/wait..what...png": "/wait..what...png", "/...": "/...", "/a./..b": "/a./..b",
	} {
		if got, r := rawurl.DecodePath(raw); got != want || r != nil {
			t.Errorf("DecodePath(%q) = %q, %v", raw, got, r)
		}
	}
	for _, raw := range []string{
		"..", "/a/..", "/a/../b", "/a/./b", "/a/%2e%2E/b", "/a/.%2e", "/a/..;x/b", "/a/..%3b/b", "/a%5c..%5cb", `/a\b`,
		"/a%2Fb", "/a%2fb", "/a%00", "/a%0a", "/a%7f", "/a%", "/a%zz", "/a%ff", "/%c0%ae%c0%ae/b",
	} {
		if _, r := rawurl.DecodePath(raw); r == nil || r.Reason != hallpassv1.Reason_REASON_UNSAFE_PATH {
			t.Errorf("DecodePath(%q) gives %v", raw, r)
		}
	}
}

func TestBelow(t *testing.T) {
	for _, c := range []struct {
		base, path, want string
		ok               bool
	}{
		{"", "/a", "a", true}, {"/", "/a", "a", true}, {"/up", "/up/up/a", "up/a", true}, {"/up/", "/up", "", true},
		{"/up", "/upload/a", "", false}, {"/up", "/UP/a", "", false}, {"/up/x", "/up", "", false},
	} {
		if got, r := rawurl.Below(c.base, c.path); got != c.want || (r == nil) != c.ok {
			t.Errorf("Below(%q, %q) = %q, %v", c.base, c.path, got, r)
		}
	}
}

// A path that passes is the same to a server that cleans it, and survives escaping.
func FuzzDecodePath(f *testing.F) {
	for _, seed := range []string{"a/b", "a/%2e./b", "a%2f", "%5c..", "ü/%C3%BC/"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		decoded, r := rawurl.DecodePath("/x/" + raw)
		if r != nil || rawurl.CheckSlashes(decoded) != nil {
			return
		}
		if path.Clean(decoded) != strings.TrimSuffix(decoded, "/") {
			t.Errorf("%q is not clean", decoded)
		}
		if again := rawurl.Unescape(rawurl.Escape(decoded, rawurl.Unreserved)); again != decoded {
			t.Errorf("%q came back as %q", decoded, again)
		}
	})
}
