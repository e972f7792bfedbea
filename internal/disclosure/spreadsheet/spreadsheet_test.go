package spreadsheet

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"
)

func readAll(file string, options Options) (rows [][]string, err error) {
	r, err := NewReader(strings.NewReader(file), options)
	if err != nil {
		return nil, err
	}
	rows = append(rows, r.Header)
	for {
		row, err := r.Read()
		if errors.Is(err, io.EOF) {
			return rows, nil
		}
		if err != nil {
			return nil, err
		}
		rows = append(rows, slices.Clone(row.Cells))
	}
}

const clean = "name,zip,note\nZoë,01234,\"a, \"\"b\"\"\"\nAl,99501,\n"

func utf16(order unicode.Endianness, mark unicode.BOMPolicy) string {
	text, _ := unicode.UTF16(order, mark).NewEncoder().String(clean)
	return text
}

var variants = map[string]string{
	"clean": clean, "mark": "\ufeff" + clean, "1252": strings.Replace(clean, "ë", "\xeb", 1),
	"utf16": utf16(unicode.LittleEndian, unicode.UseBOM), "utf16 bare": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	"utf16 big": utf16(unicode.BigEndian, unicode.IgnoreBOM), "decomposed": strings.Replace(clean, "ë", "e\u0308", 1),
	"crlf": strings.ReplaceAll(clean, "\n", "\r\n"), "cr": strings.ReplaceAll(clean, "\n", "\r"),
	"title": "Patients, by ward\n\n" + clean + ",,\n\n", "padded title": "Patients,,\n,,\n" + clean,
	"semicolons": "Report\nname;zip;note;\nZoë;01234;a, \"b\";\nAl;99501;;\n",
	"tabs":       "name\tzip\tnote\nZoë\t=\"01234\"\ta, \"b\"\nAl\t99501\t",
	"declared":   "sep=:\nname:zip:note\nZoë:01234:a, \"b\"\nAl:99501:\n",
	"padded":     " name , zip , note\n Zoë\u00a0, 01234 , \"a, \"\"b\"\"\" \nname,zip,note\nAl,99501, \n",
}

func TestEveryWayOfSavingGivesTheSameRows(t *testing.T) {
	want := [][]string{{"name", "zip", "note"}, {"Zoë", "01234", `a, "b"`}, {"Al", "99501", ""}}
	for name, file := range variants {
		for _, columns := range [][]string{nil, {"ZIP", "absent"}} {
			if got, err := readAll(file, Options{Columns: columns}); err != nil || !slices.EqualFunc(got, want, slices.Equal) {
				t.Errorf("%s, expecting %v: %q, %v", name, columns, got, err)
			}
		}
	}
	if got, err := readAll("name\n\xc8\xe2\xe0\xed\n", Options{Encoding: "windows-1251"}); err != nil || got[1][0] != "Иван" {
		t.Errorf("a named code page: %q, %v", got, err)
	}
}

func TestAnErrorNamesTheLineAndNoCell(t *testing.T) {
	for _, c := range []struct {
		file, says string
		want       error
	}{
		{"a,b\n1,2\n\nDOE\n", "line 4", ErrRagged},
		{"a,b\n\"1\n1\",2\n3,4,DOE\n", "line 4", ErrRagged},
		{"a,b\n1,\"DOE\n3,4\n", "line 2", ErrQuote},
		{"a,b\nDOE,\xc8\xe2\xe0\xed\n", "line 2", ErrEncoding},
		{"a,b\n" + strings.Repeat("DOE", maxRowBytes), "line 2", ErrTooLarge},
		{"a,b\n1,2\n1,2\n1,2\nDOE,2\n", "most rows 3", ErrTooLarge},
		{"PK\x03\x04DOE", "", errWorkbook},
		{"\xd0\xcf\x11\xe0DOE", "", ErrNotText},
		{"\n \n", "", ErrEmpty},
	} {
		_, err := readAll(c.file, Options{Columns: []string{"a"}, MaxRows: 3})
		if !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.says) || strings.Contains(err.Error(), "DOE") {
			t.Errorf("%.30q: %v", c.file, err)
		}
	}
}

func TestColumnsAreFoundInAnyCaseOrSpacing(t *testing.T) {
	header := []string{"Birth Date", "id", "ID", "x_y", "X Y"}
	for name, want := range map[string]int{"birth_date": 0, "ID": 2, "xy": -1, "absent": -1, "": -1} {
		if got, err := Find(header, name); got != want || (err != nil) != (want < 0) {
			t.Errorf("%q: %d, %v", name, got, err)
		}
	}
}

func TestDates(t *testing.T) {
	for _, cell := range []string{
		"2024-03-25", "20240325", "2024/3/25 14:05", "2024-03-25T23:00:00+02:00", "25.03.2024", "3/25/2024 1:05 PM",
		"25 Mar 2024", "March 25th, 2024", "25-MAR-2024", "25MAR2024",
	} {
		if got, err := Date(cell, ""); err != nil || got.Format(time.DateOnly) != "2024-03-25" {
			t.Errorf("%s: %v, %v", cell, got, err)
		}
	}
	for cell, want := range map[string]error{"01/02/2024": ErrAmbiguousDate, "30/02/2024": ErrDate, "25/03/24": ErrDate, "": ErrDate} {
		if _, err := Date(cell, ""); !errors.Is(err, want) {
			t.Errorf("%s: %v", cell, err)
		}
	}
	if got, _ := Date("01/02/2024", MonthFirst); got.Month() != time.January {
		t.Errorf("month first: %v", got)
	}
	if got, err := Dates([]string{"01/02/2024", "13/02/2024"}, ""); err != nil || got[0].Month() != time.February {
		t.Errorf("a column that shows its order: %v, %v", got, err)
	}
}

func TestNumbers(t *testing.T) {
	for _, cells := range [][]string{{"1234.5", "-2"}, {"1234,5", "−2"}, {"1.234,5", "-2"}, {"1,234.5", "-2e0"}, {"1 234,50", "-2,0"}} {
		if got, _ := Numbers(cells, false); !slices.Equal(got, []float64{1234.5, -2}) {
			t.Errorf("%q: %v", cells, got)
		}
	}
	if got, _ := Numbers([]string{"1,234"}, true); got[0] != 1.234 {
		t.Errorf("with decimal commas: %v", got)
	}
	if _, ok := Numbers([]string{"1", "NaN"}, false); ok {
		t.Error("NaN was taken for a number")
	}
}

func TestWhatIsWrittenNeverRunsAndReadsBack(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		cell := strings.TrimSpace(rapid.StringOf(rapid.RuneFrom([]rune("=+-@'\",;\n 1a"))).Draw(rt, "cell"))
		var file bytes.Buffer
		w := NewWriter(&file)
		w.Write("id", "text")
		w.Write("1", cell)
		if err := w.Flush(); err != nil {
			rt.Fatal(err)
		}
		written := strings.TrimPrefix(strings.TrimPrefix(file.String(), "id,text\n1,"), `"`)
		if _, number := Number(cell, false); strings.ContainsAny(written[:1], "=+-@") && !number {
			rt.Fatalf("%q would run", written)
		}
		if rows, err := readAll(file.String(), Options{Columns: []string{"id"}}); err != nil || rows[1][1] != cell {
			rt.Fatalf("%q came back as %q, %v", cell, rows, err)
		}
	})
}

func FuzzReader(f *testing.F) {
	for _, file := range variants {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file string) {
		rows, _ := readAll(file, Options{Columns: []string{"zip"}})
		for _, row := range rows {
			if len(row) != len(rows[0]) {
				t.Fatalf("a row of %d cells under a header of %d", len(row), len(rows[0]))
			}
			_, _ = Dates(row, "")
			Numbers(row, true)
		}
	})
}

func TestAStrayByteLeavesTheRestOfItsLineAlone(t *testing.T) {
	if rows, err := rowsOfFile([]byte("a,b\nDo\xeb,Védô\n"), Options{}); err != nil || !slices.Equal(rows[0], []string{"Doë", "Védô"}) {
		t.Errorf("got %q, %v", rows, err)
	}
}
