// Package measurecmd is the commands "ringfence measure" and "remeasure".
package measurecmd

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

var (
	errNoInput = fault.New("input_missing", "cannot read IN", "name a folder, a file or a zip archive that this user may read")
	errNothing = fault.New("input_empty", "IN holds no image and no report", "check that it is the folder you meant")
	errInside  = fault.New("inside_input", "nothing may be written inside IN", "give --maps a folder outside it")
	errMaps    = fault.New("output_unwritable", "cannot write to the folder of --maps", "name one that this user may write to, on a disk with room")
)

type measureFlags struct {
	as, maps       string
	scale          float64
	json, csv, all bool
}

// Measure returns the command "measure".
func Measure() *cobra.Command {
	var f measureFlags
	command := &cobra.Command{
		Use:   "measure IN",
		Short: "Measure OCT scans, DXA results, skin photos, CT series and reports",
		Long: `Measure a folder, a file or a zip archive as the gate does, with no server. IN is
only read. Each series or photo gets its measures, and a note on any that it could
not be given. They are research measures, and no diagnosis. A file that cannot be
read stops no other, and makes the exit status 1. The listing names input files and
the maps show their shapes, so treat both as you treat IN.`,
		Example: `  ringfence measure scans/ --maps maps/
  ringfence measure moles/ --as dermoscopy --mm-per-pixel 0.012 --csv > moles.csv`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error { return f.run(command, args[0]) },
	}
	flags := command.Flags()
	flags.StringVar(&f.as, "as", "", "the `type` of the photos: dermoscopy has the lesion in each outlined and measured")
	flags.Float64Var(&f.scale, "mm-per-pixel", 0, "the `size` of a pixel on the skin, for photos that do not give it")
	flags.StringVar(&f.maps, "maps", "", "write each map to this `folder`, as a PNG of its labels and as a picture to look at")
	flags.BoolVar(&f.json, "json", false, "print a line of JSON for each series or photo")
	flags.BoolVar(&f.csv, "csv", false, "print CSV, with a row for each measure and each note")
	flags.BoolVar(&f.all, "all", false, "list in the table the measures of image quality too, as JSON and CSV always do")
	command.MarkFlagsMutuallyExclusive("json", "csv")
	return command
}

func (f *measureFlags) run(command *cobra.Command, in string) error {
	optics := wire.Optics{CaptureType: wire.CaptureType(f.as), MMPerPixel: f.scale}
	if err := optics.Check(); err != nil {
		return cli.Usage(err)
	}
	if _, err := os.Stat(in); err != nil {
		return errNoInput.Because(err)
	}
	if f.maps != "" {
		if durable.Inside(f.maps, in) {
			return errInside
		}
		if err := os.MkdirAll(f.maps, 0o700); err != nil {
			return errMaps.Because(err)
		}
	}
	groups, files, err := survey(command.Context(), in, optics)
	if err != nil {
		return err
	}
	bar := &cli.Progress{Out: command.ErrOrStderr(), Animate: cli.IsTerminal(command.ErrOrStderr()), Counts: "files measured"}
	defer bar.Clear()
	out := f.printer(command.OutOrStdout())
	var measured, unread int
	err = measureAll(command.Context(), groups, optics, f.maps, func(done int) { bar.Draw(int64(done), int64(files)) }, func(r result) error {
		bar.Clear()
		if measured++; r.unread {
			unread++
		}
		return fault.Wrap(out(r), "print the measures")
	})
	switch {
	case err != nil:
		return err
	case measured == 0:
		return errNothing
	case !f.json && !f.csv:
		fmt.Fprintln(command.OutOrStdout(), "These are research measures, and no diagnosis.")
	}
	if unread > 0 {
		return cli.ErrReported
	}
	return nil
}
