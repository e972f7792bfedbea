// Package imports reads patients and consents from CSV or a workbook. It checks every row
// first, and stores nothing if one is wrong. The same file again changes nothing.
package imports

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
)

// The limits of one file.
const (
	MaxBytes = 32 << 20
	maxRows  = 200_000

	maxErrors = 1000
	// rowsAtOnce lets rows share their commits.
	rowsAtOnce = 32
)

var (
	errColumn = fault.New("missing_column", "the header lacks this column", "add it, or correct its name")
	errTwice  = fault.New("repeated_column", "two columns of the header mean this one", "remove one of them")
	errNumber = fault.New("id_as_number", "the spreadsheet has turned the id into a number such as 1.2E+11, and lost its last digits",
		"format the column as text, and enter the ids again")
)

// Options say how to read a file, and whether to store it.
type Options struct {
	DryRun   bool
	Order    spreadsheet.Order
	Encoding string
	Sheet    string
}

// An Importer is safe for concurrent use.
type Importer struct{ Book *consent.Book }

// A layout maps each column to the other names that it goes by.
type layout map[string][]string

var identityColumns = layout{
	"patient_id":  {"id", "mrn", "patient number", "patient no", "medical record number", "record number", "nhs number"},
	"issuer":      {"issuer of patient id", "id issuer", "assigning authority"},
	"name":        {"patient name", "patients name", "full name"},
	"family_name": {"last name", "surname"},
	"given_name":  {"first name", "forename", "given names"},
	"birth_date":  {"date of birth", "dob", "born", "birthday", "patient birth date"},
	"postcode":    {"postal code", "zip", "zip code"},
}

// A job is one file on its way through.
type job struct {
	Options
	report wire.ImportReport
	mu     sync.Mutex
}

// A row gives its cells by column, and notes what is wrong with them.
type row struct {
	job    *job
	line   int
	cells  map[string]string
	failed bool
}

// IsPHI implements phi.Marker.
func (row) IsPHI() {}

func (j *job) fail(line int, column string, err error) {
	if len(j.report.Errors) < maxErrors {
		j.report.Errors = append(j.report.Errors, wire.RowError{
			Line: line, Column: column, Reason: wire.Reason{Code: fault.CodeOf(err), Why: fault.Describe(err), Next: fault.HintOf(err)},
		})
	}
}

func (r *row) fail(column string, err error) {
	r.failed = true
	r.job.fail(r.line, column, err)
}

func (j *job) count(outcome rings.Code) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.report.Outcomes[outcome]++
}

func newJob(options Options) *job {
	return &job{Options: options, report: wire.ImportReport{DryRun: options.DryRun, Outcomes: map[rings.Code]int{}, Errors: []wire.RowError{}, Ignored: []int{}}}
}

// read gives check each row. What is wrong with the file goes in the report, and only a fault of ours is returned.
// Of each list in needed, the header must have one column.
func (j *job) read(file []byte, columns layout, needed [][]string, check func(*row) error) error {
	meanings := map[string]string{}
	for column, aliases := range columns {
		for _, alias := range append([]string{column}, aliases...) {
			meanings[spreadsheet.Key(alias)] = column
		}
	}
	reader, err := spreadsheet.NewReader(bytes.NewReader(file), spreadsheet.Options{
		Columns: slices.Sorted(maps.Keys(meanings)), Encoding: j.Encoding, Sheet: j.Sheet, MaxRows: maxRows,
	})
	if err != nil {
		j.fail(0, "", err)
		return nil
	}
	places := j.place(reader.Header, meanings, needed)
	for len(j.report.Errors) == 0 || j.report.Rows > 0 {
		next, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if j.report.Rows++; err != nil {
			if j.fail(next.Line, "", err); !errors.Is(err, spreadsheet.ErrRagged) {
				break
			}
			continue
		}
		current := row{job: j, line: next.Line, cells: map[string]string{}}
		for column, place := range places {
			current.cells[column] = next.Cells[place]
		}
		if err := check(&current); err != nil {
			return err
		}
	}
	return nil
}

func (j *job) place(header []string, meanings map[string]string, needed [][]string) map[string]int {
	places := map[string]int{}
	for i, title := range header {
		column, known := meanings[spreadsheet.Key(title)]
		_, repeated := places[column]
		switch {
		case !known:
			j.report.Ignored = append(j.report.Ignored, i+1)
		case repeated:
			j.fail(0, column, errTwice)
		default:
			places[column] = i
		}
	}
	for _, choices := range needed {
		if !slices.ContainsFunc(choices, func(column string) bool { _, has := places[column]; return has }) {
			j.fail(0, choices[0], errColumn)
		}
	}
	return places
}

// date returns the zero time for an empty cell.
func (r *row) date(column string) time.Time {
	if r.cells[column] == "" {
		return time.Time{}
	}
	date, err := spreadsheet.Date(r.cells[column], r.job.Order)
	if err != nil {
		r.fail(column, err)
	}
	return date
}

var scientific = regexp.MustCompile(`^\d[.,]\d+E\+\d+$`)

func (r *row) identity() patients.Identity {
	typed := wire.PatientIdentity{ID: r.cells["patient_id"], Issuer: r.cells["issuer"], Name: r.cells["name"], Postcode: r.cells["postcode"]}
	if family := r.cells["family_name"]; family != "" {
		typed.Name = family + "^" + r.cells["given_name"]
	} else if given := r.cells["given_name"]; given != "" && typed.Name != "" && !strings.Contains(typed.Name, given) {
		typed.Name += "^" + given // a column called Name beside First name is the family name
	}
	if born := r.date("birth_date"); !born.IsZero() {
		typed.BirthDate = born.Format(time.DateOnly)
	}
	if scientific.MatchString(typed.ID) {
		r.fail("patient_id", errNumber)
	} else if err := typed.Check(false); err != nil {
		r.fail("", err)
	}
	return patients.IdentityOf(typed)
}

// store runs each group's work in order, and the groups side by side.
func (i Importer) store(ctx context.Context, j *job, actor policy.Actor, subtype rings.Code, groups []func() error) (wire.ImportReport, error) {
	if len(j.report.Errors) > 0 {
		return j.report, nil
	}
	registry := i.Book.Patients
	if j.DryRun {
		subtype += "_dry_run"
	}
	event := registry.Site.Event(audit.TypeAction, subtype, actor, rings.Ref{})
	event.Payload.Count = int64(j.report.Rows)
	if err := registry.Catalog.Record(ctx, event); err != nil {
		return j.report, err
	}
	work, running := task.WithContext(ctx)
	work.SetLimit(rowsAtOnce)
	for _, group := range groups {
		if running.Err() == nil {
			work.Go(group)
		}
	}
	err := cmp.Or(work.Wait(), ctx.Err())
	return j.report, err
}
