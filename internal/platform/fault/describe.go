package fault

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"reflect"
	"strings"
	"syscall"

	"github.com/ringfence/ringfence/rings"
)

// fixedErrors are foreign errors whose text never varies.
var fixedErrors = []error{
	context.Canceled, context.DeadlineExceeded, io.EOF, io.ErrUnexpectedEOF, io.ErrClosedPipe, io.ErrShortWrite,
	fs.ErrNotExist, fs.ErrExist, fs.ErrPermission, fs.ErrClosed, os.ErrDeadlineExceeded, net.ErrClosed, rings.ErrBadID,
}

// Describe returns a description of err that is safe to log. Our own sentences
// and the system's fixed ones stay; any other error appears as its Go type.
func Describe(err error) string { return describe(err, false) }

// Explain is [Describe] plus the subjects given to [Error.About], for the
// terminal of the operator who typed them.
func Explain(err error) string { return describe(err, true) }

func describe(err error, withSubjects bool) string {
	var parts []string
	for ; err != nil; err = errors.Unwrap(err) {
		if part := describeLink(err, withSubjects); part != "" {
			parts = append(parts, part)
		}
	}
	return strings.Join(parts, ": ")
}

//nolint:errorlint // The caller walks the chain; this looks at one link.
func describeLink(err error, withSubjects bool) string {
	switch link := err.(type) {
	case *Error:
		return link.sentence(withSubjects)
	case syscall.Errno:
		return link.Error()
	case *fs.PathError, *os.LinkError, *os.SyscallError, *net.OpError:
		return "" // the errno below says it all
	case interface{ Unwrap() []error }:
		var parts []string
		for _, joined := range link.Unwrap() {
			parts = append(parts, describe(joined, withSubjects))
		}
		return strings.Join(parts, "; ")
	}
	kind := reflect.TypeOf(err)
	for _, fixed := range fixedErrors {
		if kind.Comparable() && err == fixed {
			return fixed.Error()
		}
	}
	name := strings.TrimPrefix(kind.String(), "*")
	if name == "fmt.wrapError" || name == "url.Error" {
		return ""
	}
	return "<" + name + ">"
}
