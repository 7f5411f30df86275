// Package scopes tests scopes, legacy rules and CORS through the built binary.
package scopes
