package linkpage

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	htmltemplate "html/template"
	"net/http"
	"strings"
	texttemplate "text/template"
)

var (
	//go:embed page.html
	htmlSource string
	//go:embed page.txt
	textSource string
	//go:embed page.css
	style string

	htmlPage = htmltemplate.Must(htmltemplate.New("").Funcs(htmltemplate.FuncMap{
		"style": func() htmltemplate.CSS { return htmltemplate.CSS(style) },
	}).Parse(htmlSource))
	textPage = texttemplate.Must(texttemplate.New("").Parse(textSource))

	styleHash = sha256.Sum256([]byte(style))
	// Browsers apply form-action to each redirect too, and the app's download
	// URL may itself redirect to a store on any host.
	policy = "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(styleHash[:]) +
		"'; img-src data:; form-action http: https:; base-uri 'none'; frame-ancestors 'none'"
)

// setHeaders keeps the token, which is in the URL, out of caches, search
// engines and other sites' logs.
func setHeaders(h http.Header) {
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("X-Robots-Tag", "noindex, nofollow, noarchive")
	h.Set("Content-Security-Policy", policy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")
	h.Set("Vary", "Accept")
}

func (p page) write(w http.ResponseWriter, r *http.Request) {
	if p.location != "" {
		w.Header().Set("Location", p.location)
		w.WriteHeader(p.status)
		return
	}
	if p.retryAfter != "" {
		w.Header().Set("Retry-After", p.retryAfter)
	}
	contentType, execute := "text/plain", textPage.Execute
	if strings.Contains(r.Header.Get("Accept"), "text/html") {
		contentType, execute = "text/html", htmlPage.Execute
	}
	w.Header().Set("Content-Type", contentType+"; charset=utf-8")
	w.WriteHeader(p.status)
	// This fails only if the visitor has gone.
	_ = execute(w, p)
}
