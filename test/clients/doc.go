// Package clients tests the Go, TypeScript and Python clients against the built
// server, with one set of cases for all. Run it with `make clients-test`, which
// installs what it needs and sets the build tag.
package clients
