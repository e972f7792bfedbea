package deidcmd

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/inspection"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/inputs"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/deid"
)

const defaultPage = "inspection.html"

var (
	errPage       = fault.New("page_file", "cannot write the page", "give --page an .html file in a folder that exists and that this user may write to")
	errPageInside = fault.New("page_inside", "the page may not be inside the folder that it is about", "give --page a file somewhere else")
)

// Inspect returns the command "inspect".
func Inspect() *cobra.Command {
	command := &cobra.Command{
		Use:   "inspect OUT",
		Short: "Write a page of all that de-identified files still say and show",
		Long: `Write one HTML page to read before sharing OUT, which is a folder, a file or a zip
archive and is only read. It has every distinct text value by attribute, with counts,
and a contact sheet of the images. 'ringfence deid --dry-run' writes the same page
without writing any file.`,
		Example: `  ringfence inspect shared/
  ringfence inspect shared.zip --page trial-7.html`,
		Args: cobra.ExactArgs(1),
	}
	page := command.Flags().String("page", defaultPage, "write the page to this HTML `file`")
	command.RunE = func(command *cobra.Command, args []string) error {
		if _, err := os.Stat(args[0]); err != nil {
			return errNoOutput.Because(err)
		}
		if err := checkPage(*page, args[0]); err != nil {
			return err
		}
		sheet, err := inspectAll(command.Context(), args[0])
		if err != nil {
			return err
		}
		if sheet.Files() == 0 {
			return errNoOutput
		}
		for _, cost := range sheet.Costs() {
			fmt.Fprintln(command.OutOrStdout(), cost)
		}
		return writePage(command.OutOrStdout(), *page, sheet, inspection.Run{Costs: sheet.Costs()})
	}
	return command
}

var errNoOutput = fault.New("nothing_to_inspect", "OUT cannot be read, or holds no DICOM file or photo", "name the folder that 'ringfence deid' wrote")

func checkPage(page string, folders ...string) error {
	if slices.ContainsFunc(folders, func(folder string) bool { return folder != "" && durable.Inside(page, folder) }) {
		return cli.Usage(errPageInside)
	}
	if page == "" || checkReportPath(page) != nil {
		return errPage.About(page)
	}
	return nil
}

func inspectAll(parent context.Context, root string) (*inspection.Sheet, error) {
	sheet := new(inspection.Sheet)
	group, ctx := task.WithContext(parent)
	group.SetLimit(workers())
	for input := range inputs.Under(root) {
		if ctx.Err() != nil {
			break
		}
		name := strings.TrimPrefix(input.Name, filepath.Clean(root)+string(filepath.Separator))
		group.Go(func() error {
			if fault.Catch(func() error {
				return input.Read(func(source io.ReaderAt, size int64) error { return sheet.Add(ctx, name, source, size) })
			}) != nil {
				sheet.PassOver(name)
			}
			return nil
		})
	}
	return sheet, cmp.Or(group.Wait(), parent.Err())
}

func writePage(said io.Writer, path string, sheet *inspection.Sheet, run inspection.Run) error {
	if err := durable.Replace(path, func(w io.Writer) error { return sheet.WriteHTML(w, run) }); err != nil {
		return errPage.About(path).Because(err)
	}
	fmt.Fprintln(said, "Read "+printable(path)+" before you share the files.")
	return nil
}

// A rehearsal is where a dry run's files go: into the page, and to no disk.
type rehearsal struct{ sheet inspection.Sheet }

func (r *rehearsal) newStage(int) (stage, error) { return &memoryStage{sheet: &r.sheet}, nil }

// rehearsedBytes of a file are kept, which hold its header and its first frames. The rest reads as zeros.
const rehearsedBytes = 256 << 20

type memoryStage struct {
	sheet *inspection.Sheet
	start []byte
	size  int64
}

func (m *memoryStage) open() (io.Writer, error) {
	m.start, m.size = m.start[:0], 0
	return m, nil
}

func (m *memoryStage) close() error { return nil }

func (m *memoryStage) Write(p []byte) (int, error) {
	m.start, m.size = append(m.start, p[:min(len(p), rehearsedBytes-len(m.start))]...), m.size+int64(len(p))
	return len(p), nil
}

func (m *memoryStage) ReadAt(p []byte, offset int64) (int, error) {
	within := p[:max(0, min(int64(len(p)), m.size-offset))]
	if clear(within[copy(within, m.start[min(offset, int64(len(m.start))):]):]); len(within) < len(p) {
		return len(within), io.EOF
	}
	return len(p), nil
}

func (m *memoryStage) commit(ctx context.Context, done *outcome) error {
	if done.result.Derivatives = nil; done.result.Status != deid.StatusReleased {
		return nil
	}
	_, _, instance := done.result.Trace.UIDs()
	return m.sheet.Add(ctx, instance+done.result.Extension, m, m.size)
}
