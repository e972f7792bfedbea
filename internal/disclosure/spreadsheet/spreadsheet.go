// Package spreadsheet reads CSV and workbooks as spreadsheets save them, and writes files that
// they cannot be made to run. Its errors hold line numbers and never a cell.
package spreadsheet

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	maxRowBytes = 1 << 20
	maxColumns  = 4096
	zipMagic    = "PK\x03\x04"
)

// What a file can have wrong. Each comes with its line, if it has one.
var (
	ErrEmpty    = fault.New("sheet_empty", "the file has no rows", "save it as CSV, with a row of column names")
	ErrNotText  = fault.New("sheet_not_text", "the file is neither CSV text nor an .xlsx workbook without a password", "in the spreadsheet, choose Save As and CSV UTF-8")
	ErrEncoding = fault.New("sheet_encoding", "the file's character set is not known",
		"save it as CSV UTF-8, or name its encoding, such as windows-1251")
	ErrRagged = fault.New("sheet_ragged_row", "a row has more or fewer cells than the header",
		"correct or remove that line; a cell that holds the separator needs double quotes")
	ErrQuote    = fault.New("sheet_quote", "a quoted cell is not closed properly", "close it, and double any quote inside it")
	ErrTooLarge = fault.New("sheet_too_large", "the file is past a limit", "split it, or remove what is not needed")
	ErrNoColumn = fault.New("unknown_column", "the file has no such column", "compare the name with the file's header")
	ErrTwice    = fault.New("repeated_column", "the file has two columns of one name", "rename or remove one of them")
)

// Options say what the caller knows of a file. The zero value is usable.
type Options struct {
	// Columns are names that the header may have. The row with the most of them is taken for it.
	Columns []string
	// Encoding names the character set of a file without a byte-order mark.
	// Unset, what is neither UTF-8 nor UTF-16 is read as Windows-1252.
	Encoding string
	// Sheet names one of a workbook's. Unset, it is the one with the most of Columns.
	Sheet string
	// MaxRows, if set, bounds the rows under the header.
	MaxRows int
	// NoHeader makes every row data, as wide as the first.
	NoHeader bool
}

// A Row has one cell for each column, without padding.
type Row struct {
	Line int
	// Cells is reused by the next Read. Its strings may be kept.
	Cells []string
}

// A Reader streams the rows of one file, and passes over the empty ones.
type Reader struct {
	// Header is the column names as the file spells them.
	Header []string

	rows    scanner
	options Options
	width   int
	count   int
}

// NewReader reads as far as the header.
func NewReader(from io.Reader, options Options) (*Reader, error) {
	raw, book := bufio.NewReaderSize(from, sampleBytes), sheet{}
	if start, _ := raw.Peek(len(zipMagic)); string(start) == zipMagic {
		var err error
		if book, err = readWorkbook(raw, options); err != nil {
			return nil, err
		}
		raw, options.Encoding = bufio.NewReaderSize(bytes.NewReader(append([]byte("\ufeff"), book.text...)), sampleBytes), ""
	}
	text, err := decode(raw, options.Encoding)
	if err != nil {
		return nil, err
	}
	start, err := text.Peek(text.Size())
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fault.Wrap(err, "read the file")
	}
	found := findLayout(start, options, book.width)
	r := &Reader{rows: newScanner(text, found.separator, book.width), options: options}
	for r.rows.line < found.linesBefore {
		if _, err := r.rows.nextLine(); err != nil {
			return nil, err
		}
	}
	if options.NoHeader {
		return r, nil
	}
	header, err := r.rows.next()
	if errors.Is(err, io.EOF) {
		return nil, ErrEmpty
	}
	if err != nil {
		return nil, err
	}
	r.Header = slices.Clone(withoutEmptyTail(header.Cells))
	for i, name := range r.Header {
		r.Header[i] = strings.ReplaceAll(name, lineBreak, "\n")
	}
	r.width = len(r.Header)
	return r, nil
}

// Read returns the next row, or [io.EOF]. After [ErrRagged] it can go on, and the row has its Line.
func (r *Reader) Read() (Row, error) {
	row, err := r.rows.next()
	// Files that were joined repeat their header.
	for err == nil && r.width > 1 && slices.Equal(withoutEmptyTail(row.Cells), r.Header) {
		row, err = r.rows.next()
	}
	if err != nil {
		return Row{}, err
	}
	if r.count++; r.options.MaxRows > 0 && r.count > r.options.MaxRows {
		return Row{}, ErrTooLarge.With("most rows", int64(r.options.MaxRows))
	}
	filled := len(withoutEmptyTail(row.Cells))
	if r.width == 0 {
		r.width = filled
	}
	if len(row.Cells) < r.width || filled > r.width {
		return Row{Line: row.Line}, ErrRagged.With("line", int64(row.Line)).With("cells", int64(len(row.Cells))).With("columns", int64(r.width))
	}
	if row.Cells = row.Cells[:r.width]; r.rows.width > 0 {
		return row, r.restore(row)
	}
	return row, nil
}

// Column is [Find] in the header.
func (r *Reader) Column(name string) (int, error) { return Find(r.Header, name) }

// DecimalComma reports whether the separator is one that spreadsheets use where 1,5 is a number.
func (r *Reader) DecimalComma() bool { return r.rows.separator == ';' }

// GuessedEncoding reports whether anything so far was read as Windows-1252 for want of a better word.
func (r *Reader) GuessedEncoding() bool { return r.rows.guessed }

// Find returns the place of a column in header: that of the same spelling, or else
// of the same [Key]. Its errors are about name, which must be the caller's own.
func Find(header []string, name string) (int, error) {
	key := Key(name)
	for _, matches := range []func(string) bool{
		func(other string) bool { return other == name },
		func(other string) bool { return key != "" && Key(other) == key },
	} {
		if i := slices.IndexFunc(header, matches); i >= 0 {
			if slices.ContainsFunc(header[i+1:], matches) {
				return -1, ErrTwice.About(name)
			}
			return i, nil
		}
	}
	return -1, ErrNoColumn.About(name)
}

// Key is a name's letters and digits in lower case, so that "Birth date" is birth_date.
func Key(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

func withoutEmptyTail(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}
