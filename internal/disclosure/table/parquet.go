package table

import (
	"bytes"
	"errors"
	"io"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	parquetMagic = "PAR1"
	rowsPerGroup = 1 << 17
	valuesAtOnce = 1024
	secondsInDay = 24 * 60 * 60
)

var (
	errParquet = fault.New("bad_parquet", "the Parquet file is damaged or cut short", "export it again")
	errNested  = fault.New("parquet_type", "a Parquet column is a list, a structure or of a type without a text form",
		"export it as text, a number or a date")
)

// The types of a column as it is stored, by their Frictionless names.
const (
	typeString  = "string"
	typeInteger = "integer"
	typeNumber  = "number"
	typeDate    = "date"
)

// Type returns the narrowest Frictionless type that every value of the column has.
func (c *Column) Type() string {
	ordered, words := c.Values[:len(c.Numbers)], c.Values[len(c.Numbers):]
	switch {
	case c.Kind == Text, slices.ContainsFunc(words, func(word string) bool { return word != "" }),
		slices.ContainsFunc(ordered, func(value string) bool { return value[0] == '[' }):
		return typeString
	case c.Kind == Date:
		return typeDate
	case len(ordered) == 0, slices.ContainsFunc(ordered, func(value string) bool { return strings.ContainsAny(value, ".eE") || len(value) > 15 }):
		return typeNumber
	}
	return typeInteger
}

// inOrder is a group that keeps its columns' order. The library's own sorts them by name.
type inOrder struct {
	parquet.Group
	names []string
}

func (g inOrder) Fields() []parquet.Field {
	return slices.SortedFunc(slices.Values(g.Group.Fields()), func(a, b parquet.Field) int {
		return slices.Index(g.names, a.Name()) - slices.Index(g.names, b.Name())
	})
}

// Parquet returns the table as a file with typed columns, in which a missing value is null.
func (t *Table) Parquet() ([]byte, error) {
	schema, values := inOrder{parquet.Group{}, t.Header()}, make([][]parquet.Value, len(t.Columns))
	for i, c := range t.Columns {
		schema.Group[c.Name], values[i] = c.stored(i)
	}
	var file bytes.Buffer
	w := parquet.NewWriter(&file, parquet.NewSchema("table", schema), parquet.Compression(&parquet.Snappy),
		parquet.DataPageVersion(1), parquet.MaxRowsPerRowGroup(rowsPerGroup))
	batch := make([]parquet.Row, valuesAtOnce)
	for start := 0; start < t.Len(); start += len(batch) {
		rows := batch[:min(len(batch), t.Len()-start)]
		for r := range rows {
			rows[r] = rows[r][:0]
			for i, c := range t.Columns {
				rows[r] = append(rows[r], values[i][c.Codes[start+r]])
			}
		}
		if _, err := w.WriteRows(rows); err != nil {
			return nil, fault.Wrap(err, "write Parquet")
		}
	}
	err := w.Close()
	return file.Bytes(), fault.Wrap(err, "write Parquet")
}

func (c *Column) stored(place int) (parquet.Node, []parquet.Value) {
	node, valueOf := parquet.Encoded(parquet.String(), &parquet.RLEDictionary), func(v Value) any { return v.Text }
	switch c.Type() {
	case typeInteger:
		node, valueOf = parquet.Int(64), func(v Value) any { return int64(v.Number) }
	case typeNumber:
		node, valueOf = parquet.Leaf(parquet.DoubleType), func(v Value) any { return v.Number }
	case typeDate:
		node, valueOf = parquet.Date(), func(v Value) any { return int32(v.Number) }
	}
	values := make([]parquet.Value, len(c.Values))
	for code, text := range c.Values {
		if values[code] = parquet.NullValue().Level(0, 0, place); text != "" {
			values[code] = parquet.ValueOf(valueOf(c.Value(code))).Level(0, 1, place)
		}
	}
	return parquet.Optional(node), values
}

// ReadSome returns the wanted columns of a Parquet file as text. The file is our own, so its sizes are trusted.
func ReadSome(file io.ReaderAt, size int64, wanted func(column string) bool) (*Table, error) {
	return parquetRead{from: file, size: size, trusted: true, names: func(header []string) []string {
		return slices.DeleteFunc(slices.Clone(header), func(column string) bool { return !wanted(column) })
	}}.table()
}

type parquetRead struct {
	from                  io.ReaderAt
	size                  int64
	names                 func(header []string) []string
	trusted, fingerprints bool
}

func (r parquetRead) table() (t *Table, err error) {
	// The library panics on some damaged files.
	crash := fault.Catch(func() error {
		t, err = r.columns()
		return nil
	})
	if crash != nil {
		return nil, errParquet
	}
	return t, err
}

func (r parquetRead) columns() (*Table, error) {
	if !r.trusted && checkFooter(r.from, r.size) != nil {
		return nil, errParquet
	}
	file, err := parquet.OpenFile(r.from, r.size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return nil, errParquet
	}
	if file.NumRows() > MaxRows {
		return nil, spreadsheet.ErrTooLarge.With("most rows", MaxRows)
	}
	var header []string
	for _, column := range file.Root().Columns() {
		header = append(header, column.Name())
	}
	places, builders, err := locate(header, r.names(header))
	for i := 0; err == nil && i < len(builders); i++ {
		err = r.cells(file, file.Root().Columns()[places[i]], func(_ int, cell string) { builders[i].Add(cell) })
		if errors.Is(err, errNested) {
			err = errNested.About(builders[i].Name)
		}
	}
	if err != nil {
		return nil, err
	}
	t := tableOf(builders)
	if r.fingerprints {
		t.Fingerprints = make([]uint64, file.NumRows())
		for _, column := range file.Root().Columns() {
			if err := r.cells(file, column, func(row int, cell string) { t.Fingerprints[row] += fingerprint(cell) }); errors.Is(err, errParquet) {
				return nil, err
			}
		}
	}
	return t, nil
}

func (r parquetRead) cells(file *parquet.File, column *parquet.Column, add func(row int, cell string)) error {
	if !column.Leaf() || column.Repeated() || textOf(column.Type()) == nil {
		return errNested
	}
	if !r.trusted && checkPages(r.from, r.size, file, column) != nil || readPages(column.Pages(), textOf(column.Type()), int(file.NumRows()), add) != nil {
		return errParquet
	}
	return nil
}

// readPages fails unless the pages hold just so many rows.
func readPages(pages parquet.Pages, text func(parquet.Value) string, rows int, add func(row int, cell string)) error {
	defer pages.Close()
	values := make([]parquet.Value, valuesAtOnce)
	for row := 0; row < rows; {
		page, err := pages.ReadPage()
		if err != nil {
			return err
		}
		for reader, n := page.Values(), 1; err == nil && n > 0; {
			if n, err = reader.ReadValues(values); row+n > rows {
				return errParquet
			}
			for _, value := range values[:n] {
				if value.IsNull() {
					add(row, "")
				} else {
					add(row, text(value))
				}
				row++
			}
		}
		parquet.Release(page)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
	}
	return nil
}

// textOf returns how to write the values of a type as a CSV file would, or nil if there is no way.
func textOf(stored parquet.Type) func(parquet.Value) string {
	name := stored.String()
	switch kind := stored.Kind(); {
	case name == "DATE":
		return func(v parquet.Value) string { return Day(float64(v.Int32())) }
	case strings.HasPrefix(name, "TIMESTAMP"):
		perDay := secondsInDay * 1e9
		if strings.Contains(name, "MILLIS") {
			perDay = secondsInDay * 1e3
		} else if strings.Contains(name, "MICROS") {
			perDay = secondsInDay * 1e6
		}
		return func(v parquet.Value) string { return Day(math.Floor(float64(v.Int64()) / perDay)) }
	case kind == parquet.Int96:
		const julianDayOf1970 = 2440588
		return func(v parquet.Value) string { return Day(float64(v.Int96()[2]) - julianDayOf1970) }
	case strings.HasPrefix(name, "DECIMAL"):
		scale, _ := strconv.Atoi(strings.TrimSuffix(name[strings.IndexByte(name, ',')+1:], ")"))
		return func(v parquet.Value) string { return decimal(v, min(max(scale, 0), 76)) }
	case kind == parquet.Float:
		return func(v parquet.Value) string { return formatFloat(float64(v.Float()), 32) }
	case kind == parquet.Double:
		return func(v parquet.Value) string { return Format(v.Double()) }
	case name == "UUID":
		return func(v parquet.Value) string { return new(big.Int).SetBytes(v.ByteArray()).Text(16) }
	case kind == parquet.FixedLenByteArray:
		return nil
	}
	return func(v parquet.Value) string { return strings.ToValidUTF8(strings.TrimSpace(v.String()), "\ufffd") }
}

func decimal(v parquet.Value, scale int) string {
	digits := new(big.Int)
	switch v.Kind() {
	case parquet.Int32:
		digits.SetInt64(int64(v.Int32()))
	case parquet.Int64:
		digits.SetInt64(v.Int64())
	default:
		stored := v.ByteArray()
		if digits.SetBytes(stored); len(stored) > 0 && stored[0] >= 0x80 {
			digits.Sub(digits, new(big.Int).Lsh(big.NewInt(1), uint(8*len(stored))))
		}
	}
	return new(big.Rat).SetFrac(digits, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil)).FloatString(scale)
}

// Format writes a number without an exponent. What is not finite is missing.
func Format(number float64) string { return formatFloat(number, 64) }

func formatFloat(number float64, bits int) string {
	if math.IsNaN(number) || math.IsInf(number, 0) {
		return ""
	}
	return strconv.FormatFloat(number+0, 'f', -1, bits)
}

// Round keeps so many significant digits.
func Round(number float64, digits int) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(number, 'e', digits-1, 64), 64)
	return rounded
}

// Day writes a count of days from 1970 as a date.
func Day(days float64) string {
	return time.Unix(int64(days)*secondsInDay, 0).UTC().Format(time.DateOnly)
}

// Days undoes [Day].
func Days(date time.Time) float64 { return float64(date.Unix() / secondsInDay) }
