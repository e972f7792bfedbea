package table

import (
	"bytes"
	"cmp"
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

// Read returns the named columns of a CSV or Parquet file as text, in the
// file's order and in the caller's spelling. encoding is for CSV, and may be empty.
func Read(file io.ReaderAt, size int64, names []string, encoding string) (*Table, error) {
	magic := make([]byte, len(parquetMagic))
	if _, err := file.ReadAt(magic, 0); err == nil && string(magic) == parquetMagic {
		return readParquet(file, size, func([]string) []string { return names })
	}
	reader, err := spreadsheet.NewReader(io.NewSectionReader(file, 0, size), spreadsheet.Options{Columns: names, Encoding: encoding, MaxRows: MaxRows})
	if err != nil {
		return nil, err
	}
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
			t := tableOf(builders)
			t.DecimalComma, t.GuessedEncoding = reader.DecimalComma(), reader.GuessedEncoding()
			return t, nil
		}
		if err != nil {
			return nil, err
		}
		if totalLine = 0; strings.EqualFold(row.Cells[0], "total") {
			totals, totalLine = totals+1, row.Line
		}
		for i, b := range builders {
			b.Add(row.Cells[places[i]])
		}
	}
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
