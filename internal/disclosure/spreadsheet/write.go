package spreadsheet

import (
	"bufio"
	"io"
	"strings"
)

// A Writer writes UTF-8 CSV with commas. Call Flush at the end: it reports any error.
type Writer struct{ to *bufio.Writer }

// NewWriter returns a writer to to.
func NewWriter(to io.Writer) *Writer { return &Writer{bufio.NewWriterSize(to, sampleBytes)} }

// Write adds a row. A cell that a spreadsheet would run gets an apostrophe
// in front, which a [Reader] takes off again. Negative numbers stay numbers.
func (w *Writer) Write(cells ...string) {
	line := w.to.AvailableBuffer()
	for i, cell := range cells {
		if i > 0 {
			line = append(line, ',')
		}
		if runsAsFormula(cell) {
			cell = "'" + cell
		}
		if strings.ContainsAny(cell, ",;\t\"\r\n") || cell == "" && len(cells) == 1 {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		line = append(line, cell...)
	}
	_, _ = w.to.Write(append(line, '\n')) // the error waits for Flush
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.to.Flush() }

// runsAsFormula looks past apostrophes, so that guarding a cell can be undone.
func runsAsFormula(cell string) bool {
	cell = strings.TrimLeft(cell, "' \t\r\n")
	if cell == "" {
		return false
	}
	switch cell[0] {
	case '=', '+', '@':
		return true
	case '-':
		return !plainNumber.MatchString(cell)
	}
	// Spreadsheets for East Asia also run the full-width signs.
	return cell[0] == 0xef && strings.ContainsRune("＝＋－＠", []rune(cell)[0])
}
