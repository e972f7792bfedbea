package releasecmd

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/release"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const (
	ledgerFile = "ledger.json"
	// maxPipeBytes bounds an input that has to be held in memory as it comes.
	maxPipeBytes     = 1 << 30
	maxHierarchyRows = 1 << 20
)

var errHierarchy = fault.New("bad_hierarchy", "a hierarchy cannot be read", "")

// work is one release from a file. ledger and report may be empty.
type work struct {
	plan                  plan.Plan
	input, ledger, report string
	key                   noise.Key
	// budget, if set, becomes the ledger's.
	budget float64
}

// run makes the release, and calls deliver only if all is well.
func (w work) run(command *cobra.Command, id rings.ID, deliver func(*release.Release) error) error {
	// The heap is mostly arrays of numbers, so collecting more often costs little and saves a third of the memory.
	defer debug.SetGCPercent(debug.SetGCPercent(40))
	input, err := w.read()
	if err != nil {
		return err
	}
	var earlier *ledger.Ledger
	if w.ledger != "" {
		if _, err := os.Stat(w.ledger); errors.Is(err, fs.ErrNotExist) {
			defer os.Remove(w.ledger) //nolint:errcheck // It goes only if nothing was entered.
		}
		lock, err := durable.Lock(w.ledger)
		if err != nil {
			return err
		}
		defer lock.Close()
		if earlier, err = w.readLedger(); err != nil {
			return err
		}
	}
	by := release.Publisher{Ledger: earlier, Key: w.key}
	if earlier != nil {
		earlier.Budget = cmp.Or(w.budget, earlier.Budget)
		by.Budget = cmp.Or(earlier.Budget, ledger.DefaultBudget)
	}
	made, err := release.Make(command.Context(), w.plan, input, by)
	if err != nil {
		return err
	}
	// The ledger first: an entry without a release is only too careful.
	if earlier != nil {
		if !slices.ContainsFunc(earlier.Entries, func(e ledger.Entry) bool { return e.Fingerprint == made.Entry.Fingerprint }) {
			made.Entry.Release = id
			earlier.Entries = append(earlier.Entries, made.Entry)
		}
		if err := durable.Replace(filepath.Join(w.ledger, ledgerFile), func(to io.Writer) error { return json.NewEncoder(to).Encode(earlier) }); err != nil {
			return errWrite.About(w.ledger).Because(err)
		}
	}
	if w.report != "" {
		page, err := made.Review()
		if err == nil {
			err = writeFile(w.report, page)
		}
		if err != nil {
			return err
		}
	}
	if err := deliver(made); err != nil {
		return err
	}
	s := made.Summary
	if input.GuessedEncoding {
		s.Notes = append(s.Notes, "The input was read as Windows-1252. If it is in another character set, name that.")
	}
	printSummary(command.OutOrStdout(), made.Plan.K, s)
	return nil
}

func printSummary(out io.Writer, k int, s release.Summary) {
	lost := "of the figures are left out"
	if slices.ContainsFunc(s.Columns, func(c release.ColumnSummary) bool { return c.Role == plan.Quasi }) {
		lost = "of the information is lost"
	}
	fmt.Fprintf(out, "%d rows from %d people, in %d groups of at least %d (k = %d); %.1f%% %s\n", s.Rows, s.People, s.Classes, s.Smallest, k, 100*s.Loss, lost)
	for _, note := range s.Notes {
		fmt.Fprintf(out, "note: %s\n", printable(note))
	}
	for _, c := range s.Columns {
		if fmt.Fprintf(out, "column %s (%s): %s", printable(c.Name), c.Role, c.Type); c.Role == plan.Quasi {
			fmt.Fprintf(out, "; %.1f%% lost", 100*c.Loss)
		}
		fmt.Fprintln(out)
	}
}

func (w work) read() (*table.Table, error) {
	file, err := open(w.input)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	from := w.plan.Cohort
	request := table.Request{Columns: w.plan.Inputs(), Encoding: from.Encoding, Sheet: from.Sheet, Fingerprints: w.plan.Kind == plan.Aggregate && from.Subject == ""}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		return request.Read(file, info.Size())
	}
	content, err := readUpTo(file, maxPipeBytes)
	if err != nil {
		return nil, err
	}
	return request.Read(bytes.NewReader(content), int64(len(content)))
}

func (w work) readLedger() (*ledger.Ledger, error) {
	content, err := os.ReadFile(filepath.Join(w.ledger, ledgerFile))
	if errors.Is(err, fs.ErrNotExist) {
		return ledger.New(), nil
	}
	if err != nil {
		return nil, errRead.About(w.ledger).Because(err)
	}
	return ledger.Parse(content)
}

func loadPlan(path string) (plan.Plan, error) {
	file, err := open(path)
	if err != nil {
		return plan.Plan{}, err
	}
	defer file.Close()
	content, err := readUpTo(file, plan.MaxBytes)
	if err != nil {
		return plan.Plan{}, err
	}
	p, err := plan.Parse(content)
	if err != nil {
		return p, err
	}
	return p, loadHierarchies(&p, filepath.Dir(path))
}

// loadHierarchies puts each file's rows in the place of its name. Relative names start at dir.
func loadHierarchies(p *plan.Plan, dir string) error {
	for i := range p.Columns {
		column := &p.Columns[i]
		path := column.Hierarchy
		if path == "" {
			continue
		}
		if !filepath.IsAbs(path) {
			path = filepath.Join(dir, filepath.FromSlash(path))
		}
		levels, err := readRows(path, p.Cohort.Encoding)
		if err != nil {
			return errHierarchy.About(column.Name).Because(err)
		}
		column.Hierarchy, column.Levels = "", levels
	}
	return p.Validate()
}

func readRows(path, encoding string) (rows [][]string, err error) {
	file, err := open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	reader, err := spreadsheet.NewReader(file, spreadsheet.Options{NoHeader: true, Encoding: encoding, MaxRows: maxHierarchyRows})
	for err == nil {
		var row spreadsheet.Row
		if row, err = reader.Read(); err == nil {
			rows = append(rows, slices.Clone(row.Cells))
		}
	}
	switch {
	case !errors.Is(err, io.EOF):
		return nil, err
	case len(rows) == 0:
		return nil, spreadsheet.ErrEmpty
	}
	return rows, nil
}
