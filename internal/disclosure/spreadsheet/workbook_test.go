package spreadsheet

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

func rowsOfFile(file []byte, options Options) (rows [][]string, err error) {
	reader, err := NewReader(bytes.NewReader(file), options)
	for err == nil {
		var row Row
		if row, err = reader.Read(); err == nil {
			rows = append(rows, slices.Clone(row.Cells))
		}
	}
	if errors.Is(err, io.EOF) {
		return rows, nil
	}
	return rows, err
}

// clinicWorkbook has a sheet of notes, and then one with a title, and cells that are shown otherwise than they are stored.
func clinicWorkbook(change func(*excelize.File)) []byte {
	book := excelize.NewFile()
	Must(0, book.SetCellStr("Sheet1", "A1", "Notes"))
	Must(book.NewSheet("Visits"))
	Must(0, book.SetCellStr("Visits", "A1", "Visits of\nthe year"))
	Must(0, book.SetSheetRow("Visits", "A3", &[]any{"mrn", "zip", "born", "weight", "note", "sum"}))
	Must(0, book.SetSheetRow("Visits", "A4", &[]any{123456789012, 2138, time.Date(1925, 3, 4, 10, 0, 0, 0, time.UTC), 70.25, "one\ntwo; three"}))
	Must(0, book.SetSheetRow("Visits", "A6", &[]any{"007", nil, "unknown", 0.1 + 0.7}))
	Must(0, book.SetCellFormula("Visits", "F4", "1+1"))
	for column, style := range map[string]excelize.Style{"B": {CustomNumFmt: new("00000")}, "C": {NumFmt: 14}, "D": {CustomNumFmt: new(`0 "kg a day"`)}} {
		Must(0, book.SetCellStyle("Visits", column+"4", column+"6", Must(book.NewStyle(&style))))
	}
	change(book)
	return Must(book.WriteToBuffer()).Bytes()
}

// repacked returns a workbook with one part changed.
func repacked(file []byte, name string, change func(string) string) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, part := range Must(zip.NewReader(bytes.NewReader(file), int64(len(file)))).File {
		content := string(Must(io.ReadAll(Must(part.Open()))))
		if part.Name == name {
			content = change(content)
		}
		Must(io.WriteString(Must(w.Create(part.Name)), content))
	}
	Must(0, w.Close())
	return out.Bytes()
}

func TestAWorkbookReadsAsItsValuesAndNotAsTheyAreShown(t *testing.T) {
	file, wanted := clinicWorkbook(func(*excelize.File) {}), Options{Columns: []string{"mrn", "born"}}
	want := [][]string{{"123456789012", "02138", "1925-03-04", "70.25", "one\ntwo; three", ""}, {"007", "", "unknown", "0.8", "", ""}}
	if got, err := rowsOfFile(file, wanted); err != nil || !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := rowsOfFile(file, Options{Columns: []string{"sum"}}); !errors.Is(err, errFormula) || !strings.Contains(err.Error(), "line 4, column 6") {
		t.Errorf("a formula without a result gave %v", err)
	}
	twice := clinicWorkbook(func(book *excelize.File) { Must(0, book.CopySheet(1, Must(book.NewSheet("More")))) })
	if _, err := rowsOfFile(twice, wanted); !errors.Is(err, errSheets) {
		t.Errorf("two sheets gave %v", err)
	}
	if wanted.Sheet = "more"; len(Must(rowsOfFile(twice, wanted))) != 2 {
		t.Error("the sheet that was named is not read")
	}
	if _, err := rowsOfFile(file, Options{Columns: wanted.Columns, MaxRows: 1}); !errors.Is(err, ErrTooLarge) {
		t.Errorf("past the limit: %v", err)
	}
}

func TestAWorkbookThatWeWriteHasOnlyText(t *testing.T) {
	rows := [][]string{{"a", "b"}, {"007", "=1+1"}, {"1e3", "'=x"}, {"2024-03-04", "_x0041_ <é>"}, {"", `="7"`}}
	file := Must(Workbook(len(rows), func(row int) []string { return rows[row] }))
	if got := Must(rowsOfFile(file, Options{})); !slices.EqualFunc(got, rows[1:], slices.Equal) {
		t.Errorf("got %q", got)
	}
	repacked(file, "xl/worksheets/sheet1.xml", func(sheet string) string {
		if strings.Contains(sheet, "<f>") || strings.Contains(sheet, "<v>") {
			t.Errorf("a cell is no text: %s", sheet)
		}
		return sheet
	})
}

func TestADamagedWorkbookIsRefusedInLittleMemory(t *testing.T) {
	const visits = "xl/worksheets/sheet2.xml"
	good := clinicWorkbook(func(*excelize.File) {})
	swapped := func(part, old, with string) []byte {
		return repacked(good, part, func(content string) string { return strings.Replace(content, old, with, 1) })
	}
	for name, file := range map[string][]byte{
		"cut short": good[:len(good)-40], "a sheet cut short": repacked(good, visits, func(s string) string { return strings.Split(s, `<row r="6"`)[0] }),
		"texts that are gone": swapped(visits, `t="s"><v>`, `t="s"><v>9`), "rows out of order": swapped(visits, `<row r="6"`, `<row r="2"`),
		"a far row": swapped(visits, `<row r="6"`, `<row r="2000000000"`), "a far column": swapped(visits, `r="D6"`, `r="XFD6"`),
		"a huge part":  swapped(visits, "<sheetData>", "<sheetData>"+strings.Repeat(" ", 40<<20)),
		"many styles":  swapped("xl/styles.xml", "</cellXfs>", strings.Repeat("<xf/>", 1<<20)+"</cellXfs>"),
		"deep nesting": swapped(visits, "<sheetData>", "<sheetData>"+strings.Repeat("<a>", 1<<20)),
		"no workbook":  swapped("xl/workbook.xml", "<sheets>", "<sheets/><!--"),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := rowsOfFile(file, Options{Columns: []string{"mrn"}})
		if runtime.ReadMemStats(&after); !errors.Is(err, errWorkbook) && !errors.Is(err, ErrTooLarge) || after.TotalAlloc-before.TotalAlloc > 64<<20 {
			t.Errorf("%s gave %v, in %d MB", name, err, (after.TotalAlloc-before.TotalAlloc)>>20)
		}
	}
}

func FuzzWorkbook(f *testing.F) {
	const visits = "xl/worksheets/sheet2.xml"
	good := clinicWorkbook(func(*excelize.File) {})
	repacked(good, visits, func(sheet string) string {
		f.Add(sheet)
		return sheet
	})
	f.Fuzz(func(t *testing.T, sheet string) {
		rows, _ := rowsOfFile(repacked(good, visits, func(string) string { return sheet }), Options{Columns: []string{"mrn"}})
		if slices.ContainsFunc(rows, func(row []string) bool { return len(row) != len(rows[0]) }) {
			t.Fatalf("got %q", rows)
		}
	})
}
