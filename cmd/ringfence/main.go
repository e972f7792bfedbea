// Ringfence is the program for people. It links no servers, so it starts at once.
package main

import (
	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/accountcmd"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/auditcmd"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/devicecmd"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/hookcmd"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/keycmd"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/logcheck"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/measurecmd"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/mount"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/privacycmd"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/releasecmd"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/uploadcmd"
	"github.com/ringfence/ringfence/internal/platform/cli"
)

func main() {
	root := &cobra.Command{
		Use:   "ringfence",
		Short: "De-identify DICOM files, and check what Ringfence has done",
		Example: `  ringfence deid scans/ shared/ --trace trace.jsonl
  ringfence trace trace.jsonl --action removed
  ringfence profile show research`,
	}
	root.AddCommand(deidcmd.Deid(), deidcmd.Inspect(), deidcmd.Profile(), deidcmd.Trace(), auditcmd.Command(), keycmd.Command(), devicecmd.Device(), devicecmd.Capture())
	root.AddCommand(append(privacycmd.Commands(), accountcmd.Commands()...)...)
	root.AddCommand(measurecmd.Measure(), measurecmd.Remeasure())
	root.AddCommand(releasecmd.Release(), releasecmd.Pull())
	root.AddCommand(mount.Command(), uploadcmd.Command(), hookcmd.Command(), logcheck.Command())
	cli.Main(root)
}
