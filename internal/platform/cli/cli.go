// Package cli gives the three programs one manner: --version, signals, errors
// with a next step, and the exit codes.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// Version is set by the linker. Without it the module's version is used.
var Version string

const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// ErrReported makes a command exit 1 and print nothing more.
var ErrReported = errors.New("already reported")

type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// Usage marks err as a mistake in the command line, which exits 2.
func Usage(err error) error { return usageError{err} }

// Main runs root on the process's arguments and exits.
func Main(root *cobra.Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first signal, a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, root))
}

func run(ctx context.Context, root *cobra.Command) int {
	root.Version = version()
	root.SilenceErrors, root.SilenceUsage = true, true
	var started bool
	prepare(root, &started)

	command := root
	err := fault.Catch(func() (err error) {
		command, err = root.ExecuteContextC(ctx)
		return err
	})
	if err == nil {
		return exitDone
	}
	if errors.Is(err, ErrReported) {
		return exitFailed
	}

	text, hint, status := fault.Explain(err), fault.HintOf(err), exitFailed
	if usage, ok := errors.AsType[usageError](err); ok {
		text, status = fault.Explain(usage.error), exitUsage
	} else if !started {
		// Cobra's own complaint, about what the user has just typed.
		text, status = err.Error(), exitUsage
	}
	if hint == "" && status == exitUsage {
		hint = "run '" + command.CommandPath() + " --help'"
	}
	fmt.Fprintf(root.ErrOrStderr(), "%s: %s\n", root.Name(), text)
	if hint != "" {
		fmt.Fprintf(root.ErrOrStderr(), "%s: hint: %s\n", root.Name(), hint)
	}
	return status
}

// prepare notes when a command's own work starts, and makes a group of commands
// refuse an unknown or missing one, where cobra would print help and exit 0.
func prepare(command *cobra.Command, started *bool) {
	if work := command.RunE; work != nil {
		command.RunE = func(c *cobra.Command, args []string) error {
			*started = true
			return work(c, args)
		}
	} else if command.HasSubCommands() {
		if command.HasParent() {
			command.Args = cobra.NoArgs
		}
		command.RunE = func(c *cobra.Command, _ []string) error {
			fmt.Fprintln(c.ErrOrStderr(), c.UsageString())
			return errors.New("name a command")
		}
	}
	for _, child := range command.Commands() {
		prepare(child, started)
	}
}

func version() string {
	if Version != "" {
		return Version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
