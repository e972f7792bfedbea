package confined

import (
	"errors"
	"runtime"
	"testing"
	"time"
)

func TestLimits(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux, for files in memory")
	}
	t.Setenv("SECRET", "leaked")
	for script, want := range map[string]struct {
		output string
		err    error
	}{
		`cat ` + InputPath + ` >` + OutputPath:   {output: "in"},
		`echo "$0$SECRET"; echo noise >&2`:       {output: "$(id); x\n"},
		`ulimit -v; ulimit -c`:                   {output: "262144\n0\n"},
		`readlink ` + InputPath + ` | cut -c1-7`: {output: "/memfd:\n"},
		`exit 3`:                                 {err: ErrFailed},
		`while :; do echo more; done`:            {err: ErrFailed},
	} {
		output, err := Command{Program: "sh", Args: []string{"-c", script, "$(id); x"}, Timeout: time.Minute, Memory: 256 << 20, MaxOutput: 100}.Run(t.Context(), []byte("in"))
		if string(output) != want.output || !errors.Is(err, want.err) {
			t.Errorf("%s: got %q, %v", script, output, err)
		}
	}
	if _, err := (Command{Program: "sleep", Args: []string{"3600"}, Timeout: time.Millisecond, Memory: 256 << 20}).Run(t.Context(), nil); !errors.Is(err, ErrFailed) {
		t.Errorf("past its time: %v", err)
	}
	if _, err := (Command{Program: "no-such-program"}).Run(t.Context(), nil); !errors.Is(err, ErrMissing) {
		t.Errorf("not installed: %v", err)
	}
}
