// Package fault makes errors that are safe to show: a code, a constant
// sentence and a next step. The text of a foreign error can hold a file name or
// a value, so it is never repeated; [Describe] names its kind instead.
package fault

import (
	"errors"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/rings"
)

// constant admits untyped string constants alone, because callers cannot name it.
type constant string

// An Error is immutable: its methods return copies, so one can be a sentinel.
// Two Errors match under [errors.Is] when their codes are equal.
type Error struct {
	code    rings.Code
	what    string
	hint    string
	details string
	subject string
	cause   error
}

// New returns an error that says what went wrong and what to do next.
func New(code rings.Code, what, hint constant) *Error {
	return &Error{code: code, what: string(what), hint: string(hint)}
}

// Wrap says which step failed, and keeps the code and hint of err.
// It returns nil if err is nil.
func Wrap(err error, step constant) error {
	if err == nil {
		return nil
	}
	return &Error{what: string(step), cause: err}
}

// Because returns e with its cause.
func (e *Error) Because(cause error) *Error {
	next := *e
	next.cause = cause
	return &next
}

// With returns e with a number, such as an offset or a limit.
func (e *Error) With(name constant, n int64) *Error {
	return e.detail(string(name) + " " + strconv.FormatInt(n, 10))
}

func (e *Error) detail(text string) *Error {
	next := *e
	if next.details != "" {
		next.details += ", "
	}
	next.details += text
	return &next
}

// About returns e with something that the operator typed, such as a setting's
// name or the path of a settings file. Only [Explain] shows it, so it reaches
// the operator's terminal and never a log. It must not come from a capture.
func (e *Error) About(subject string) *Error {
	next := *e
	next.subject = subject
	return &next
}

// Error returns [Describe] of e.
func (e *Error) Error() string { return Describe(e) }

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.cause }

// Is reports whether target has the same code.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && e.code != "" && other.code == e.code
}

// CodeOf returns the outermost code in err's chain, or "" if there is none.
func CodeOf(err error) rings.Code {
	return outermost(err, func(e *Error) rings.Code { return e.code })
}

// HintOf returns the outermost next step in err's chain, or "" if there is none.
func HintOf(err error) string {
	return outermost(err, func(e *Error) string { return e.hint })
}

func outermost[T ~string](err error, field func(*Error) T) T {
	for {
		e, ok := errors.AsType[*Error](err)
		if !ok {
			return ""
		}
		if value := field(e); value != "" {
			return value
		}
		err = e.cause
	}
}

func (e *Error) sentence(withSubject bool) string {
	var b strings.Builder
	b.WriteString(e.what)
	if withSubject && e.subject != "" {
		b.WriteString(": " + e.subject)
	}
	if e.details != "" {
		b.WriteString(" (" + e.details + ")")
	}
	return b.String()
}
