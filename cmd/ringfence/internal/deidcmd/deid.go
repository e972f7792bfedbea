// Package deidcmd is the commands "ringfence deid", "inspect", "profile" and "trace".
package deidcmd

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/inspection"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/subjects"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/tracefile"
	"github.com/ringfence/ringfence/hardware/devices"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

var (
	errPixels  = fault.New("pixel_mode", "unknown pixel mode", "use --pixels auto, mask or keep")
	errFaces   = fault.New("face_mode", "unknown way to treat a face", "use --faces hold or deface")
	errSet     = fault.New("set_syntax", "--set needs an attribute and a value", "write it as --set PatientID=12345")
	errNoInput = fault.New("input_missing", "cannot read IN", "name a folder, a file or a zip archive that this user may read")
	errNothing = fault.New("input_empty", "IN holds no files", "check that it is the folder you meant")
	errInside  = fault.New("inside_input", "nothing may be written inside IN", "choose a place outside it")
	errKeyOut  = fault.New("key_in_output", "the key file may not be inside OUT, which is meant to be shared", "keep it somewhere else")
	errSame    = fault.New("same_file", "the key file, the map, the trace and the report must be different files", "give each its own name")

	errMapFile    = fault.New("map_file", "cannot open the map", "name a CSV file or a workbook that this user may read")
	errMapOut     = fault.New("map_in_output", "the map may not be inside OUT, which is meant to be shared", "keep it somewhere else")
	errMapProfile = fault.New("map_profile", "this profile gives patients no code, so a map has no use", "use safe-harbor, research or another that removes identity")
	errPageAlone  = fault.New("page_alone", "--page is for --dry-run", "add --dry-run, or run 'ringfence inspect OUT' afterwards")
)

var pixelModes = map[string]deid.PixelMode{"auto": deid.PixelsAuto, "keep": deid.PixelsKeep, "mask": deid.PixelsMask}

var faceModes = map[string]bool{"hold": false, "deface": true}

type deidFlags struct {
	in, out                                 string
	profile, pixels, keyFile, trace, report string
	devices, faces, mapFile, page           string
	set, masks                              []string
	json, reviewed, dryRun                  bool
}

// Deid returns the command "deid".
func Deid() *cobra.Command {
	var f deidFlags
	command := &cobra.Command{
		Use:   "deid IN OUT",
		Short: "De-identify DICOM files and photos",
		Long: `De-identify a folder, a file or a zip archive into the folder OUT. IN is only read.
Each file is written as OUT/study/series/instance.dcm, named by its new UIDs.

Text that is burned into an image is masked. A file that may still show a name or
a face is held, and one that cannot be read is refused. Neither is written, neither
stops the others, and either makes the exit status 1. The listing names input
files, so treat it as you treat IN.`,
		Example: `  ringfence deid scans/ shared/
  ringfence deid study.zip shared/ --profile research --key-file study.key --report summary.pdf
  ringfence deid scans/ --profile research --dry-run
  ringfence deid scans/ shared/ --profile research --map subjects.xlsx
  ringfence deid brains/ shared/ --faces deface
  ringfence deid echo/ shared/ --pixels mask --mask 0,0,800,60
  ringfence deid scans/ repaired/ --profile internal-repair --set PatientID=4711 --trace repairs.jsonl`,
		Args: func(command *cobra.Command, args []string) error {
			if f.dryRun {
				return cobra.RangeArgs(1, 2)(command, args)
			}
			return cobra.ExactArgs(2)(command, args)
		},
		RunE: func(command *cobra.Command, args []string) error {
			f.in, f.out = args[0], append(args, "")[1]
			return f.run(command)
		},
	}
	flags := command.Flags()
	flags.StringVar(&f.profile, "profile", "safe-harbor", "a `name` from 'ringfence profile list', or the path of a .toml file")
	flags.StringVar(&f.pixels, "pixels", "auto", "the `mode` for images that may show text: auto masks, and holds what no device profile "+
		"or Tesseract clears; mask trusts the masking; keep releases them as they are")
	flags.StringVar(&f.faces, "faces", "hold", "the `mode` for a CT or MR series that shows a face: hold it, or deface it, "+
		"which removes the eyes, nose, mouth and ears and holds the series where that is not sure to work")
	flags.StringArrayVar(&f.masks, "mask", nil, "paint the box `x,y,width,height` black in every image; may be repeated")
	flags.StringVar(&f.devices, "devices", "", "add the device profiles in this TOML `file`")
	flags.BoolVar(&f.reviewed, "reviewed", false, "a person has looked at the head scans and photos, and approves them")
	flags.StringVar(&f.keyFile, "key-file", "", "give the same UIDs, codes and date shifts in every run, by the secret in this `file`, made if absent")
	flags.StringVar(&f.trace, "trace", "", "append every decision to this `file`")
	flags.StringVar(&f.report, "report", "", "write a summary of this run's decisions to this PDF `file`")
	flags.StringArrayVar(&f.set, "set", nil, "give an attribute a value in every file, as `Keyword=value`; may be repeated")
	flags.StringVar(&f.mapFile, "map", "", "take subject codes and date shifts from this CSV `file` or workbook, and hold a patient who is not in it")
	flags.BoolVar(&f.dryRun, "dry-run", false, "write nothing to OUT, which may be left out, and write a page of every text value and image that would stay")
	flags.StringVar(&f.page, "page", defaultPage, "the HTML `file` that --dry-run writes")
	flags.BoolVar(&f.json, "json", false, "print a line of JSON for each input")
	return command
}

func (f *deidFlags) run(command *cobra.Command) (err error) {
	options, err := f.options()
	if err != nil {
		return cli.Usage(err)
	}
	deface, isMode := faceModes[strings.ToLower(f.faces)]
	if !isMode {
		return cli.Usage(errFaces.About(f.faces))
	}
	asked := settings{Options: options, deface: deface}
	if asked.codes, err = f.loadMap(options.Profile, command.ErrOrStderr()); err != nil {
		return err
	}
	if f.dryRun {
		return f.rehearse(command, asked)
	}
	if command.Flags().Changed("page") {
		return cli.Usage(errPageAlone)
	}
	if err := f.checkPaths(); err != nil {
		return err
	}
	if f.keyFile != "" {
		if asked.Key, err = loadKey(f.keyFile, command.ErrOrStderr()); err != nil {
			return err
		}
		if options.Profile.Name() == "safe-harbor" {
			fmt.Fprintln(command.ErrOrStderr(), "note: with --key-file a patient's code is a keyed hash, which HIPAA accepts only under an expert determination")
		}
	}
	trace, err := f.openTrace()
	if err != nil {
		return err
	}
	if trace != nil {
		defer func() { err = cmp.Or(trace.Close(), err) }()
	}
	out, err := openOutput(f.out, trace)
	if err != nil {
		return err
	}
	defer out.close()

	account := newAccount(command.OutOrStdout(), f.json)
	if err := errors.Join(scrubAll(command.Context(), f.in, asked, out, account), account.flush()); err != nil {
		return err
	}
	return f.conclude(account, options.Profile, trace)
}

// rehearse is a run that writes the page alone: no file, no trace and no new key file.
func (f *deidFlags) rehearse(command *cobra.Command, asked settings) (err error) {
	if _, err := os.Stat(f.in); err != nil {
		return errNoInput.Because(err)
	}
	if err := checkPage(f.page, f.in, f.out, f.keyFile, f.mapFile, f.trace); err != nil {
		return err
	}
	if _, err := os.Stat(f.keyFile); err == nil {
		if asked.Key, err = loadKey(f.keyFile, command.ErrOrStderr()); err != nil {
			return err
		}
	}
	out, account := new(rehearsal), newAccount(command.OutOrStdout(), f.json)
	if err := errors.Join(scrubAll(command.Context(), f.in, asked, out, account), account.flush()); err != nil {
		return err
	}
	f.report = ""
	verdict := f.conclude(account, asked.Profile, nil)
	if verdict != nil && !errors.Is(verdict, cli.ErrReported) {
		return verdict
	}
	said := command.OutOrStdout()
	if f.json {
		said = command.ErrOrStderr()
	}
	fmt.Fprint(said, "This was a dry run, and no file was released. ")
	return cmp.Or(writePage(said, f.page, &out.sheet, inspection.Run{Outcome: "A dry run: " + account.outcome(asked.Profile), Costs: account.costSentences()}), verdict)
}

// loadMap returns nil without --map.
func (f *deidFlags) loadMap(profile *deid.Profile, notes io.Writer) (*subjects.Map, error) {
	switch {
	case f.mapFile == "":
		return nil, nil //nolint:nilnil // See above.
	case !profile.GivesCodes():
		return nil, cli.Usage(errMapProfile)
	case f.out != "" && durable.Inside(f.mapFile, f.out):
		return nil, errMapOut
	}
	file, err := os.Open(f.mapFile)
	if err != nil {
		return nil, errMapFile.About(f.mapFile).Because(err)
	}
	defer file.Close()
	codes, err := subjects.ReadMap(file)
	if err == nil && codes.HasShifts && !profile.ShiftsDates() {
		fmt.Fprintln(notes, "note: this profile shifts no dates, so the map's shifts are not used; --profile research uses them")
	}
	return codes, fault.Wrap(err, "read the map")
}

func (f *deidFlags) conclude(account *account, profile *deid.Profile, trace *tracefile.File) error {
	if len(account.counts) == 0 {
		return errNothing
	}
	if err := account.summarize(profile); err != nil {
		return err
	}
	if f.report != "" {
		if err := writeReport(f.report, trace.Appended(), query{}); err != nil {
			return err
		}
	}
	if account.counts[deid.StatusHeld]+account.counts[deid.StatusRefused] > 0 {
		return cli.ErrReported
	}
	return nil
}

func (f *deidFlags) options() (deid.Options, error) {
	pixels, isMode := pixelModes[strings.ToLower(f.pixels)]
	if !isMode {
		return deid.Options{}, errPixels.About(f.pixels)
	}
	profile, err := deid.Load(f.profile)
	for _, set := range f.set {
		if attribute, value, found := strings.Cut(set, "="); err == nil && !found {
			err = errSet
		} else if err == nil {
			profile, err = profile.Replacing(attribute, value)
		}
	}
	if err != nil {
		return deid.Options{}, err
	}
	known, err := devices.Load(f.devices)
	if err != nil {
		return deid.Options{}, err
	}
	options := deid.Options{Profile: profile, Pixels: pixels, Key: rings.NewKey(), Devices: known.Boxes, Reviewed: f.reviewed}
	for _, text := range f.masks {
		box, err := devices.ParseBox(text)
		if err != nil {
			return deid.Options{}, err
		}
		options.Masks = append(options.Masks, box)
	}
	return options, nil
}

func (f *deidFlags) checkPaths() error {
	if _, err := os.Stat(f.in); err != nil {
		return errNoInput.Because(err)
	}
	names, paths := []string{"OUT", "--key-file", "--trace", "--report"}, []string{f.out, f.keyFile, f.trace, f.report}
	for i, path := range paths {
		if (path != "" || i == 0) && durable.Inside(path, f.in) {
			return errInside.About(names[i])
		}
		for _, other := range append(slices.Clone(paths[i+1:]), f.mapFile) {
			if i > 0 && path != "" && other != "" && durable.Inside(path, other) {
				return cli.Usage(errSame)
			}
		}
	}
	if f.keyFile != "" && durable.Inside(f.keyFile, f.out) {
		return errKeyOut
	}
	// The trace or the report may go inside it.
	if err := os.MkdirAll(f.out, 0o700); err != nil {
		return errOutput.Because(err)
	}
	return checkReportPath(f.report)
}

// openTrace returns nil if neither a trace nor a report is wanted.
func (f *deidFlags) openTrace() (*tracefile.File, error) {
	switch {
	case f.trace != "":
		return tracefile.Open(f.trace)
	case f.report == "":
		return nil, nil //nolint:nilnil // See above.
	}
	// A report is counted from a stored trace, so store one that has no name.
	scratch, err := os.CreateTemp(f.out, stagingName)
	if err != nil {
		return nil, errOutput.Because(err)
	}
	defer func() { _ = os.Remove(scratch.Name()) }()
	defer scratch.Close()
	return tracefile.Open(scratch.Name())
}
