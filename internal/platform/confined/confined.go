// Package confined runs an outside program on PHI: its input and output are in
// memory, its time and memory are capped, and its messages are thrown away.
// It is no sandbox: the program can still reach files and the network.
package confined

import (
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// The paths of standard input and output, for a program that wants files. Both can seek.
const (
	InputPath  = "/dev/fd/0"
	OutputPath = "/dev/fd/1" //phicheck:allow the other program's output, which is a file in memory
)

var (
	// ErrMissing reports a program that is not installed.
	ErrMissing = fault.New("program_missing", "the program is not installed", "install it, and check PATH")
	// ErrFailed reports a program that failed, or passed one of its limits.
	ErrFailed = fault.New("program_failed", "the program failed, or passed its limit of time, memory or output",
		"run it by hand on a file without patient data, to see its messages")
)

// limitsScript sets the limits before the program starts. Its arguments are never read as code.
const limitsScript = `ulimit -c 0 && ulimit -v "$1" && ulimit -f "$2" && shift 2 && exec "$@"`

// A Command is a program and its limits.
type Command struct {
	Program string
	Args    []string
	// Env is all of its environment, apart from PATH.
	Env     []string
	Timeout time.Duration
	// Memory caps its address space, and MaxOutput each file that it writes, in bytes.
	Memory, MaxOutput int64
}

// Run gives input to the program and returns its output.
func (c Command) Run(ctx context.Context, input []byte) ([]byte, error) {
	return c.Stream(ctx, func(w io.Writer) error {
		_, err := w.Write(input)
		return err
	})
}

// Stream is [Command.Run] for input that is written piece by piece.
func (c Command) Stream(ctx context.Context, input func(io.Writer) error) ([]byte, error) {
	path, err := exec.LookPath(c.Program)
	if err != nil {
		return nil, ErrMissing
	}
	in, err := memoryFile()
	if err != nil {
		return nil, err
	}
	defer in.Close()
	out, err := memoryFile()
	if err != nil {
		return nil, err
	}
	defer out.Close()
	if err := input(in); err != nil {
		return nil, err
	}
	if _, err := in.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	if err := c.execute(ctx, path, in, out); err != nil {
		return nil, err
	}
	output, err := io.ReadAll(io.NewSectionReader(out, 0, c.MaxOutput+1))
	if int64(len(output)) > c.MaxOutput {
		return nil, ErrFailed.With("limit of output in bytes", c.MaxOutput)
	}
	return output, err
}

func (c Command) execute(ctx context.Context, path string, in, out *os.File) error {
	limited, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	const kibibyte, block = 1024, 512
	args := append([]string{
		"-c", limitsScript, "sh", strconv.FormatInt(c.Memory/kibibyte, 10), strconv.FormatInt(c.MaxOutput/block+1, 10), path,
	}, c.Args...)
	command := exec.CommandContext(limited, "/bin/sh", args...) //nolint:gosec // The program is ours to name, or the operator's.
	command.Stdin, command.Stdout = in, out
	command.Env = append([]string{"PATH=" + os.Getenv("PATH")}, c.Env...)
	// A group of its own, so that what it starts ends with it.
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	err := command.Run()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if limited.Err() != nil {
		return ErrFailed.With("limit in milliseconds", c.Timeout.Milliseconds())
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return ErrFailed.With("exit status", int64(exit.ExitCode()))
	}
	return fault.Wrap(err, "start an outside program")
}
