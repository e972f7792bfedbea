package table

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// MaxRows bounds a table, which is held in memory.
const MaxRows = 20_000_000

var errTotal = fault.New("total_row", "the last row is a total, and no person", "remove it")

// A Request says what to read of a file.
type Request struct {
	// Columns are returned in the file's order, and in this spelling.
	Columns []string
	// Encoding is for CSV, and Sheet for a workbook. They may be empty.
	Encoding, Sheet string
	// Fingerprints asks for [Table.Fingerprints].
	Fingerprints bool
}

// Read is [Request.Read] for some columns.
func Read(file io.ReaderAt, size int64, names []string, encoding string) (*Table, error) {
	return Request{Columns: names, Encoding: encoding}.Read(file, size)
}

// Read returns the columns of a CSV file, a workbook or a Parquet file as text.
func (q Request) Read(file io.ReaderAt, size int64) (*Table, error) {
	magic, names := make([]byte, len(parquetMagic)), q.Columns
	if _, err := file.ReadAt(magic, 0); err == nil && string(magic) == parquetMagic {
		return parquetRead{from: file, size: size, names: func([]string) []string { return names }, fingerprints: q.Fingerprints}.table()
	}
	reader, err := spreadsheet.NewReader(io.NewSectionReader(file, 0, size), spreadsheet.Options{Columns: names, Encoding: q.Encoding, Sheet: q.Sheet, MaxRows: MaxRows})
	if err != nil {
		return nil, err
	}
	var fingerprints []uint64
	var first []spreadsheet.Row
	places, builders, err := locate(reader.Header, names)
	if err != nil {
		return nil, err
	}
	// A first cell that reads Total in the last row alone is a spreadsheet's sum, which would count as a person.
	for totals, totalLine := 0, 0; ; {
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			if totals == 1 && totalLine > 0 {
				return nil, errTotal.With("line", int64(totalLine))
			}
			if err := checkUnits(first); err != nil {
				return nil, err
			}
			t := tableOf(builders)
			t.DecimalComma, t.GuessedEncoding, t.Fingerprints = reader.DecimalComma(), reader.GuessedEncoding(), fingerprints
			return t, nil
		}
		if err != nil {
			return nil, err
		}
		if len(first) < rowsCompared {
			first = append(first, spreadsheet.Row{Line: row.Line, Cells: slices.Clone(row.Cells)})
		}
		if totalLine = 0; strings.EqualFold(row.Cells[0], "total") {
			totals, totalLine = totals+1, row.Line
		}
		for i, b := range builders {
			b.Add(row.Cells[places[i]])
		}
		if q.Fingerprints {
			var sum uint64
			for _, cell := range row.Cells {
				sum += fingerprint(cell)
			}
			fingerprints = append(fingerprints, sum)
		}
	}
}

// fingerprint is the same for the ways in which programs save one cell. A row's is the sum of its cells'.
func fingerprint(cell string) uint64 {
	if cell == "" {
		return 0
	}
	sum := sha256.Sum256([]byte(strings.Trim(spreadsheet.Key(cell), "0")))
	return binary.BigEndian.Uint64(sum[:])
}

func locate(header, names []string) (places []int, builders []*Builder, err error) {
	place := map[string]int{}
	for _, name := range names {
		if place[name], err = spreadsheet.Find(header, name); err != nil {
			return nil, nil, err
		}
	}
	names = slices.SortedStableFunc(slices.Values(names), func(a, b string) int { return cmp.Compare(place[a], place[b]) })
	for _, name := range names {
		places = append(places, place[name])
	}
	return places, newBuilders(names), nil
}

// Workbook returns the table as an .xlsx file whose cells are all text.
func (t *Table) Workbook() ([]byte, error) {
	cells := t.Header()
	return spreadsheet.Workbook(1+t.Len(), func(row int) []string {
		for i := 0; row > 0 && i < len(cells); i++ {
			cells[i] = t.Columns[i].Cell(row - 1)
		}
		return cells
	})
}

// CSV returns the table as a file whose cells no spreadsheet runs.
func (t *Table) CSV() []byte {
	// Growing by doubling would take three times the memory.
	size := 0
	for _, c := range t.Columns {
		for _, code := range c.Codes {
			size += len(c.Values[code]) + len(`"",`)
		}
	}
	file := bytes.NewBuffer(make([]byte, 0, size))
	w, cells := spreadsheet.NewWriter(file), t.Header()
	w.Write(cells...)
	for row := range t.Len() {
		for i, c := range t.Columns {
			cells[i] = c.Cell(row)
		}
		w.Write(cells...)
	}
	_ = w.Flush() // a buffer takes everything
	return file.Bytes()
}
