package subjects

import (
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/imaging/subject"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	mostRows  = 1_000_000
	mostShift = 36500
	mostCode  = 64
)

// The names that a map's columns may have.
var (
	idColumns     = []string{"patient_id", "mrn", "original_id", "old_id", "source_id", "record_number", "hospital_number", "patient", "id"}
	issuerColumns = []string{"issuer", "issuer_of_patient_id"}
	codeColumns   = []string{"subject", "subject_code", "subject_id", "code", "pseudonym", "new_id", "new_patient_id", "participant_id", "study_code"}
	shiftColumns  = []string{"shift_days", "date_shift", "date_shift_days", "shift", "offset_days", "date_offset", "day_offset", "offset", "days"}
)

// The errors give a line, and never a cell.
var (
	errColumns = fault.New("map_columns", "the map needs one column of patient ids and one of subject codes",
		"name them patient_id and subject; issuer and shift_days are optional")
	errShiftColumn = fault.New("map_shift_column", "a column of the map seems to hold date shifts, and has a name that is not known", "name it shift_days, or remove it")
	errNoRows      = fault.New("map_empty", "the map lists no patient", "add a row for each")
	errID          = fault.New("map_id", "a patient id in the map is missing, is a placeholder, or was rounded by a spreadsheet",
		"format the column as text, and type the id as the files have it")
	errCode = fault.New("map_code", "a subject code in the map is missing or cannot be written to a file",
		`give up to 64 characters, without \, ^ or =`)
	errTelling = fault.New("map_code_identifies", "a subject code in the map contains the patient's id", "use a code that says nothing of the patient")
	errShift   = fault.New("map_shift", "a date shift in the map is not a whole number of days, or is 0",
		"write it without separators, such as -1200 for earlier, and up to 36500 either way")
	errEncoding = fault.New("sheet_encoding", "the map does not say what character set an id or a code is in", "save it as CSV UTF-8, or as a workbook")
	errTwice    = fault.New("map_conflict", "the map gives one patient two codes or two shifts, or one code two shifts", "keep one row for each patient")
)

type row struct {
	issuer, code string
	shift, line  int
}

// A Map is a study's own subject codes and date shifts.
type Map struct {
	// rows are by the id in upper case.
	rows      map[string][]*row
	HasShifts bool
}

// IsPHI implements phi.Marker.
func (Map) IsPHI() {}

// ReadMap reads a CSV file or a workbook.
func ReadMap(from io.Reader) (*Map, error) {
	sheet, err := spreadsheet.NewReader(from, spreadsheet.Options{Columns: slices.Concat(idColumns, issuerColumns, codeColumns, shiftColumns), MaxRows: mostRows})
	if err != nil {
		return nil, err
	}
	var at [4]int
	for i, names := range [][]string{idColumns, issuerColumns, codeColumns, shiftColumns} {
		if at[i], err = column(sheet, names); err != nil {
			return nil, err
		}
	}
	switch {
	case at[0] < 0 || at[2] < 0:
		return nil, errColumns
	case at[3] < 0 && slices.ContainsFunc(sheet.Header, shiftLike.MatchString):
		return nil, errShiftColumn
	}
	m, byCode := &Map{rows: map[string][]*row{}, HasShifts: at[3] >= 0}, map[string]*row{}
	for {
		read, err := sheet.Read()
		switch {
		case errors.Is(err, io.EOF) && len(m.rows) == 0:
			return nil, errNoRows
		case errors.Is(err, io.EOF):
			return m, nil
		case err != nil:
			return nil, err
		}
		var cells [4]string
		for i, place := range at {
			if place >= 0 {
				cells[i] = strings.TrimFunc(read.Cells[place], isPadding)
			}
		}
		if sheet.GuessedEncoding() && strings.ContainsFunc(cells[0]+cells[1]+cells[2], func(r rune) bool { return r > unicode.MaxASCII }) {
			return nil, errEncoding.With("line", int64(read.Line))
		}
		if problem := m.add(cells[0], &row{issuer: cells[1], code: cells[2], line: read.Line}, cells[3], byCode); problem != nil {
			return nil, problem.With("line", int64(read.Line))
		}
	}
}

func isPadding(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// column returns the place of the first of the names that the header has, or -1.
func column(sheet *spreadsheet.Reader, names []string) (int, error) {
	for _, name := range names {
		if i, err := sheet.Column(name); !errors.Is(err, spreadsheet.ErrNoColumn) {
			return i, err
		}
	}
	return -1, nil
}

var (
	shiftLike = regexp.MustCompile(`(?i)shift|offset`)
	rounded   = regexp.MustCompile(`^\d([.,]\d+)?[eE]\+\d+$`)
	// wholeDays takes a separator of thousands, unless that could be a decimal point before zeros.
	wholeDays = regexp.MustCompile(`^([+-]?\d+)(?:[.,]00?)?$|^([+-]?[1-9]\d?)[.,' ](\d{3})$`)
)

func parseShift(text string) (int, bool) {
	parts := wholeDays.FindStringSubmatch(strings.Replace(norm.NFKC.String(text), "−", "-", 1))
	if parts == nil || parts[3] == "000" && strings.ContainsAny(text, ".,") {
		return 0, false
	}
	days, err := strconv.Atoi(parts[1] + parts[2] + parts[3])
	return days, err == nil && days != 0 && max(days, -days) <= mostShift
}

func (m *Map) add(id string, r *row, shift string, byCode map[string]*row) *fault.Error {
	const shortestTelling = 4
	id = strings.ToUpper(id)
	ok := true
	if m.HasShifts {
		r.shift, ok = parseShift(shift)
	}
	bare := strings.TrimLeftFunc(id, func(r rune) bool { return r < '1' || r > '9' })
	switch code := strings.ToUpper(r.code); {
	case subject.IsPlaceholderID(id) || rounded.MatchString(id):
		return errID
	case code == "" || utf8.RuneCountInString(code) > mostCode || strings.ContainsAny(code, `\^=`) || strings.ContainsFunc(code, unicode.IsControl) ||
		code[0] == '#' || rounded.MatchString(code):
		return errCode
	case code == id || len(id) >= shortestTelling && strings.Contains(code, id) || len(bare) > shortestTelling && strings.Contains(code, bare):
		return errTelling
	case !ok:
		return errShift
	}
	if other := byCode[r.code]; other != nil && other.shift != r.shift {
		return errTwice.With("other line", int64(other.line))
	}
	for _, other := range m.rows[id] {
		if other.isFrom(r.issuer) || r.issuer == "" {
			if other.code != r.code {
				return errTwice.With("other line", int64(other.line))
			}
		}
	}
	m.rows[id], byCode[r.code] = append(m.rows[id], r), r
	return nil
}

func (r *row) isFrom(issuer string) bool {
	return r.issuer == "" || strings.EqualFold(r.issuer, issuer)
}

// find returns a visit's row, or nil. A file without an issuer fits a row with one, if its id has no other.
func (m *Map) find(v visit, spell func(id string) string) *row {
	for _, entry := range v {
		rows := m.rows[spell(strings.ToUpper(entry.patient.ID))]
		if i := slices.IndexFunc(rows, func(r *row) bool { return r.isFrom(entry.patient.Issuer) }); i >= 0 {
			return rows[i]
		}
		if len(rows) == 1 && v.patient().Issuer == "" {
			return rows[0]
		}
	}
	return nil
}

// apply gives each visit its row. One that has none is held, and so are two people who would get one code.
func (m *Map) apply(visits []visit) {
	found, byCode := make([]*row, len(visits)), map[string][]subject.Patient{}
	for i, v := range visits {
		if found[i] = m.find(v, func(id string) string { return id }); found[i] == nil {
			if found[i] = m.find(v, func(id string) string { return strings.TrimLeft(id, "0") }); found[i] == nil {
				continue
			}
			v.note(NoteLeadingZeros)
		}
		p := v.patient()
		if p.Study = ""; !slices.Contains(byCode[found[i].code], p) {
			byCode[found[i].code] = append(byCode[found[i].code], p)
		}
	}
	for i, v := range visits {
		r := found[i]
		if r != nil && slices.ContainsFunc(byCode[r.code], v.patient().IsAnother) {
			r = nil
			v.note(NoteSharedID)
		}
		for _, entry := range v {
			if entry.Subject.Unlisted = r == nil; r != nil {
				entry.Subject.Code, entry.Subject.ShiftDays = r.code, r.shift
			}
		}
	}
}
