package spreadsheet

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// A scanner splits text into cells. Unlike encoding/csv it takes lines that end in CR and
// padding around quotes, and bounds a row, without letting an open quote swallow the file.
type scanner struct {
	lines     *bufio.Scanner
	separator byte
	// width is what the rows of a workbook are padded to. It is 0 for CSV.
	width   int
	line    int
	guessed bool
	cells   []string
}

func newScanner(text io.Reader, separator byte, width int) scanner {
	lines := bufio.NewScanner(text)
	lines.Buffer(make([]byte, sampleBytes), maxRowBytes)
	lines.Split(splitLines)
	return scanner{lines: lines, separator: separator, width: width}
}

func splitLines(data []byte, atEOF bool) (int, []byte, error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, data[end] == '\r' && end == len(data)-1 && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

func (s *scanner) nextLine() (string, error) {
	if !s.lines.Scan() {
		switch err := s.lines.Err(); {
		case errors.Is(err, bufio.ErrTooLong):
			return "", ErrTooLarge.With("line", int64(s.line+1)).With("most bytes in a row", maxRowBytes)
		case err != nil:
			return "", fault.Wrap(err, "read the file")
		}
		return "", io.EOF
	}
	s.line++
	line := bytes.TrimPrefix(s.lines.Bytes(), []byte("\ufeff"))
	line = bytes.TrimSuffix(line, []byte("\x1a")) // DOS's end of file
	switch {
	case bytes.IndexByte(line, 0) >= 0:
		return "", ErrNotText.With("line", int64(s.line))
	case utf8.Valid(line):
		return norm.NFC.String(string(line)), nil
	case !looksWestern(line):
		return "", ErrEncoding.With("line", int64(s.line))
	}
	s.guessed = true
	// In Windows-1252 these pairs would be an Ã and a sign, which no word has. So the rest of the line is UTF-8.
	if bytes.ContainsFunc(line, func(r rune) bool { return 'À' <= r && r <= 'ÿ' }) {
		return mendStrayBytes(line), nil
	}
	line, err := charmap.Windows1252.NewDecoder().Bytes(line)
	return string(line), err
}

func mendStrayBytes(line []byte) string {
	var text strings.Builder
	for len(line) > 0 {
		r, size := utf8.DecodeRune(line)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(line[0])
		}
		text.WriteRune(r)
		line = line[size:]
	}
	return text.String()
}

// next returns the next row that has anything in it.
func (s *scanner) next() (Row, error) {
	for {
		line, err := s.nextLine()
		if err != nil {
			return Row{}, err
		}
		row := Row{Line: s.line}
		if row.Cells, err = s.split(line); err != nil || len(withoutEmptyTail(row.Cells)) > 0 {
			return row, err
		}
	}
}

func (s *scanner) split(rest string) (cells []string, err error) {
	first, separator := s.line, string(rune(s.separator))
	s.cells = s.cells[:0]
	for more := true; more; {
		var cell, after string
		if opened, ok := strings.CutPrefix(strings.TrimLeft(rest, " "), `"`); ok {
			if cell, rest, err = s.quoted(opened, first); err != nil {
				return nil, err
			}
			if after, rest, more = strings.Cut(rest, separator); strings.TrimSpace(after) != "" {
				return nil, ErrQuote.With("line", int64(first))
			}
		} else {
			cell, rest, more = strings.Cut(rest, separator)
		}
		if s.cells = append(s.cells, asText(strings.TrimSpace(cell))); len(s.cells) > maxColumns {
			return nil, ErrTooLarge.With("line", int64(first)).With("most columns", maxColumns)
		}
	}
	for len(s.cells) < s.width {
		s.cells = append(s.cells, "")
	}
	return s.cells, nil
}

// quoted reads to the closing quote, over as many lines as that takes.
func (s *scanner) quoted(rest string, first int) (cell, after string, err error) {
	var text strings.Builder
	for text.Len() <= maxRowBytes {
		part, tail, found := strings.Cut(rest, `"`)
		text.WriteString(part)
		switch {
		case found && !strings.HasPrefix(tail, `"`):
			return text.String(), tail, nil
		case found:
			text.WriteByte('"')
			rest = tail[1:]
		default:
			text.WriteByte('\n')
			if rest, err = s.nextLine(); errors.Is(err, io.EOF) {
				return "", "", ErrQuote.With("line", int64(first))
			} else if err != nil {
				return "", "", err
			}
		}
	}
	return "", "", ErrQuote.With("line", int64(first))
}

// asText removes the two wrappings that make a spreadsheet keep a cell as text: ="007" and '=x.
func asText(cell string) string {
	switch {
	case len(cell) < 2:
	case cell[0] == '\'' && runsAsFormula(cell[1:]):
		return cell[1:]
	case len(cell) > 2 && strings.HasPrefix(cell, `="`) && strings.Index(cell[2:], `"`) == len(cell)-3:
		return cell[2 : len(cell)-1]
	}
	return cell
}
