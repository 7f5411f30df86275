package main_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

// certs NAME... writes NAME.pem and NAME.key: a self-signed certificate for 127.0.0.1, and its P-256 key.
func certs(ts *testscript.TestScript, names []string) {
	for _, name := range names {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		ts.Check(err)
		template := &x509.Certificate{
			Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
			NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		}
		cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
		ts.Check(err)
		der, err := x509.MarshalPKCS8PrivateKey(key)
		ts.Check(err)
		ts.Check(os.WriteFile(ts.MkAbs(name+".pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600))
		ts.Check(os.WriteFile(ts.MkAbs(name+".key"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600))
	}
}

// mock starts a server at $MOCK that is not Hallpass. It writes each request's
// path and Authorization header to mock.log, and misbehaves as the path's first
// segment says.
func mock(ts *testscript.TestScript, _ []string) {
	log, err := os.Create(ts.MkAbs("mock.log"))
	ts.Check(err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = log.WriteString(r.URL.Path + " " + r.Header.Get("Authorization") + "\n")
		switch strings.Split(r.URL.Path, "/")[1] {
		case "redirect":
			http.Redirect(w, r, "/elsewhere", http.StatusFound)
		case "silent":
			<-r.Context().Done()
		case "empty":
			w.Header().Set("Content-Type", "application/proto")
		case "cut": // One chunk of a backup, and no end of stream.
			w.Header().Set("Content-Type", "application/connect+proto")
			_, _ = io.WriteString(w, "\x00\x00\x00\x00\x03\x0a\x01x")
		default:
			http.NotFound(w, r)
		}
	}))
	ts.Defer(func() { server.Close(); log.Close() })
	ts.Setenv("MOCK", server.URL)
}
