package fault

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var errSample = New("sample", "it broke", "mend it")

type sliceError []string

func (e sliceError) Error() string { return e[0] }

func TestDescribeKeepsKindsAndDropsForeignText(t *testing.T) {
	_, missing := os.Open(filepath.Join(t.TempDir(), "MARKER.dcm"))
	for _, c := range []struct {
		err  error
		want string
	}{
		{errSample.With("offset", 7).With("limit", 9), "it broke (offset 7, limit 9)"},
		{Wrap(missing, "open a capture"), "open a capture: no such file or directory"},
		{fmt.Errorf("MARKER: %w", errSample.Because(context.Canceled)), "it broke: context canceled"},
		{errSample.Because(errors.New("MARKER")), "it broke: <errors.errorString>"},
		{errors.Join(errSample, sliceError{"MARKER"}), "it broke; <fault.sliceError>"},
		{errSample.About("MARKER"), "it broke"},
	} {
		if got := Describe(c.err); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestExplainAloneShowsTheSubject(t *testing.T) {
	err := Wrap(errSample.About("api.listen"), "start")
	if got := Explain(err); got != "start: it broke: api.listen" {
		t.Errorf("Explain = %q", got)
	}
	if got := err.Error(); got != "start: it broke" {
		t.Errorf("Error = %q", got)
	}
	if CodeOf(err) != "sample" || HintOf(err) != "mend it" || !errors.Is(err, errSample) || errors.Is(err, ErrPanic) {
		t.Error("wrapping lost the code or the hint")
	}
}

func TestCatchKeepsThePlaceAndDropsTheValue(t *testing.T) {
	err := Catch(func() error { panic("MARKER") })
	if text := err.Error(); !errors.Is(err, ErrPanic) || strings.Contains(text, "MARKER") || !strings.Contains(text, "at fault/fault_test.go:") {
		t.Errorf("got %q", text)
	}
}
