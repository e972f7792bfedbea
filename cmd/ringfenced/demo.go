package main

import (
	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/ringfenced/internal/demo"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
)

var errEmptyFlag = fault.New("empty_flag", "--dir or --input is empty", "name a folder, or leave the flag out")

func demoCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "demo",
		Short: "Run every role on this machine, and tell what happened",
		Long: `Run the edge, the workstation and a cloud worker on free loopback ports, through
the same code as production. Without --input, a synthetic clinic is made.
Started again with the same --dir, the demo resumes.

With --once, it exits when nothing is pending, and the last line is the status
as JSON. Otherwise it writes DIR/demo.json, prints a sign-in link, and serves.`,
		Example: `  ringfenced demo --once
  ringfenced demo --once --dir data --input /media/scans
  ringfenced demo --dir data`,
		Args: cobra.NoArgs,
	}
	var options demo.Options
	var input string
	level := safelog.Warn
	flags := command.Flags()
	flags.StringVar(&options.Dir, "dir", "", "the data `folder` (default: a new temporary one)")
	flags.StringVar(&input, "input", "", "a `folder` of files to capture; it is only read")
	flags.BoolVar(&options.Once, "once", false, "exit when nothing is pending")
	flags.TextVar(&level, "log-level", level, "the least `level` logged to stderr: debug, info, warn or error")

	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		// An unset shell variable must not quietly mean the synthetic clinic.
		if flags.Changed("input") && input == "" || flags.Changed("dir") && options.Dir == "" {
			return cli.Usage(errEmptyFlag)
		}
		options.Input, options.Out = phi.New(input), command.OutOrStdout()
		options.Animate = cli.IsTerminal(options.Out)
		if options.Log, err = prepare(command, level); err != nil {
			return err
		}
		return demo.Run(command.Context(), options)
	}
	return command
}
