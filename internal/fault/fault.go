// Package fault makes the errors that a caller may see. The server logs any
// other error and sends only "internal error".
package fault

import (
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"connectrpc.com/connect"
)

func newError(code connect.Code, format string, args []any) error {
	return connect.NewError(code, errors.New(strings.ToValidUTF8(fmt.Sprintf(format, args...), "?")))
}

// Invalid reports a bad request, naming the field.
func Invalid(field, format string, args ...any) error {
	return newError(connect.CodeInvalidArgument, "%s: %s", []any{field, fmt.Sprintf(format, args...)})
}

// InvalidField reports a bad request by an error that already names the field.
func InvalidField(err error) error {
	return newError(connect.CodeInvalidArgument, "%v", []any{err})
}

// NotFound reports that something named in the request does not exist.
func NotFound(format string, args ...any) error {
	return newError(connect.CodeNotFound, format, args)
}

// Exists reports that something to be created is there already.
func Exists(format string, args ...any) error {
	return newError(connect.CodeAlreadyExists, format, args)
}

// Precondition reports a sound request that the present state does not permit.
func Precondition(format string, args ...any) error {
	return newError(connect.CodeFailedPrecondition, format, args)
}

// Unauthenticated reports a missing or dead service key.
func Unauthenticated(format string, args ...any) error {
	return newError(connect.CodeUnauthenticated, format, args)
}

// Denied reports a service key that lacks the right to a call.
func Denied(format string, args ...any) error {
	return newError(connect.CodePermissionDenied, format, args)
}

// Exhausted reports overload or a full quota.
func Exhausted(format string, args ...any) error {
	return newError(connect.CodeResourceExhausted, format, args)
}

// Unavailable reports that this replica cannot answer now, and a retry may work.
func Unavailable(format string, args ...any) error {
	return newError(connect.CodeUnavailable, format, args)
}

// Public returns err as a caller may see it, or nil if it is internal.
func Public(err error) *connect.Error {
	public, _ := errors.AsType[*connect.Error](err)
	return public
}

// Recover turns a panic into an internal error. It must be deferred.
func Recover(err *error) {
	if p := recover(); p != nil {
		*err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
	}
}
