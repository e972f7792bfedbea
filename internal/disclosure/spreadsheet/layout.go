package spreadsheet

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
)

// sampleRows bounds the rows above a header.
const sampleRows = 100

// A layout is where a file's table starts, and what parts its cells.
type layout struct {
	separator   byte
	linesBefore int
	// merit orders the guesses: expected names found, then rows that fit, then width.
	merit []int
}

var separatorLine = regexp.MustCompile(`^\x{feff}?"?(?i:sep)=([\t -~])"?[,;\t ]*[\r\n]`)

// findLayout takes the width of a workbook's sheet, or 0 for CSV.
func findLayout(sample []byte, options Options, width int) layout {
	separators, skipped := []byte(",;\t|"), 0
	if width > 0 {
		separators = separators[:1]
	} else if declared := separatorLine.FindSubmatch(sample); declared != nil {
		separators, skipped = declared[1], 1
	}
	expected := map[string]bool{}
	for _, name := range options.Columns {
		expected[Key(name)] = true
	}
	delete(expected, "")
	best := layout{separator: separators[0], linesBefore: skipped}
	for _, separator := range separators {
		rows := sampleOf(newScanner(bytes.NewReader(sample), separator, width), skipped)
		for i, row := range rows {
			merit := meritOf(row, rows[i+1:], expected)
			if slices.Compare(merit, best.merit) > 0 {
				best = layout{separator, row.Line - 1, merit}
			}
			// Without a name to go by, the first row that is no title is the header.
			if options.NoHeader || merit[1] > 0 && (len(expected) == 0 || merit[0] > 0) {
				break
			}
		}
	}
	return best
}

func sampleOf(s scanner, skipped int) (rows []Row) {
	for range sampleRows {
		row, err := s.next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil && row.Line > skipped {
			rows = append(rows, Row{row.Line, slices.Clone(row.Cells)})
		}
	}
	return rows
}

// meritOf says how well row would do as the header of the rows below it.
func meritOf(row Row, below []Row, expected map[string]bool) []int {
	names := withoutEmptyTail(row.Cells)
	found, filled := map[string]bool{}, 0
	for _, name := range names {
		if key := Key(name); expected[key] {
			found[key] = true
		}
		if name != "" {
			filled++
		}
	}
	fitting := 1
	for _, other := range below {
		if len(other.Cells) >= len(names) && len(withoutEmptyTail(other.Cells)) <= len(names) {
			fitting++
		}
	}
	// A title has one cell, or fewer than most rows under it.
	if filled < 2 || 2*fitting <= len(below) || 2*fitting == len(below)+1 && len(found) == 0 {
		return []int{len(found), 0, 0}
	}
	return []int{len(found), fitting, filled}
}
