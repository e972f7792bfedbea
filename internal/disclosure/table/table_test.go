package table

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
)

func read(file []byte, names ...string) (*Table, error) {
	return Read(bytes.NewReader(file), int64(len(file)), names, "")
}

func foreignFile() []byte {
	type visit struct {
		Tags  []string  `parquet:"tags,list"`
		Name  *string   `parquet:"Full Name,optional,zstd"`
		Day   int32     `parquet:"day,date"`
		Seen  time.Time `parquet:"seen,timestamp(microsecond)"`
		Cost  int64     `parquet:"cost,decimal(2:10)"`
		Level float32   `parquet:"level"`
		Alive bool      `parquet:"alive"`
	}
	var file bytes.Buffer
	if err := parquet.Write(&file, []visit{
		{[]string{"a"}, new("Zoë"), 19807, time.Date(1969, 12, 31, 23, 0, 0, 0, time.UTC), -1250, 0.1, true}, {Seen: time.Unix(0, 0)},
	}); err != nil {
		panic(err)
	}
	return file.Bytes()
}

func TestParquetReadsAsItsCSVWould(t *testing.T) {
	file := foreignFile()
	got, err := read(file, "alive", "full_name", "day", "seen", "cost", "level")
	const want = "full_name,day,seen,cost,level,alive\nZoë,2024-03-25,1969-12-31,-12.50,0.1,true\n,1970-01-01,1970-01-01,0.00,0,false\n"
	if err != nil || string(got.CSV()) != want {
		t.Fatalf("%v, %+v", err, got)
	}
	if _, err := read(file, "tags"); !errors.Is(err, errNested) {
		t.Errorf("a list gave %v", err)
	}
	if _, err := read(file[:len(file)-9], "day"); !errors.Is(err, errParquet) {
		t.Errorf("a file cut short gave %v", err)
	}
}

func TestTypesSurviveParquet(t *testing.T) {
	written := New([]string{"z", "count", "level", "seen"}, [][]string{{"007", "-3", "1,5", "25.03.2024"}, {"", "", "", ""}, {"12", "4", "2", "1.4.2024"}})
	var types []string
	for i, column := range written.Columns {
		written.Columns[i], _ = column.Infer(true, "")
		types = append(types, written.Columns[i].Type())
	}
	file, _ := written.Parquet()
	got, err := read(file, written.Header()...)
	const want = "z,count,level,seen\n007,-3,1.5,2024-03-25\n,,,\n12,4,2,2024-04-01\n"
	if err != nil || string(got.CSV()) != want || !slices.Equal(types, []string{"string", "integer", "number", "date"}) {
		t.Errorf("%v, %v, %+v", types, err, got)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(foreignFile())
	f.Add([]byte("day;cost\n1/2/2024;1,5\n"))
	f.Fuzz(func(t *testing.T, file []byte) {
		got, err := read(file, "day", "cost")
		if err != nil {
			return
		}
		for _, column := range got.Columns {
			ages, _ := column.AsAges(false)
			births, _ := column.AsBirths("", time.Now())
			inferred, _ := column.Infer(true, "")
			years, _, _ := column.CutToYears(false)
			again, _ := column.Through(func(c *Column) (*Column, error) { return c.AsAges(false) })
			for _, typed := range []*Column{years, again, column.Meanings(), ages, births, inferred, column.AsZIPCodes()} {
				if typed != nil && (len(typed.Codes) != got.Len() || !slices.IsSorted(typed.Numbers)) {
					t.Fatalf("%+v became %+v", column, typed)
				}
			}
		}
	})
}

func TestZIPCodesBecomeAreas(t *testing.T) {
	for _, zips := range [][]string{{"02138", "00501", "03601"}, {"2138", "501", "3601"}, {"02138-4321", "005011234", "none"}, {"21", "005", "036"}} {
		areas := New([]string{"zip"}, [][]string{zips[:1], zips[1:2], zips[2:]}).Columns[0].AsZIPCodes()
		if areas.Cell(0) != "[02100, 02199]" || areas.Cell(1) != "[00500, 00599]" || areas.Cell(2) != Any {
			t.Errorf("%q became %q", zips, areas.Values)
		}
	}
}

func TestOddSpellingsAreStillNumbers(t *testing.T) {
	raw := New([]string{"n"}, [][]string{{"1,000.0"}, {"９５"}, {"1e3"}, {"#DIV/0!"}, {"1.50"}}).Columns[0]
	if got := raw.AsNumbersOrText(false); !slices.Equal(got.Values, []string{"1.50", "95", "1000", "1000.0", "#DIV/0!"}) || len(got.OneSpelling().Numbers) != 3 {
		t.Errorf("got %q", got.Values)
	}
}

func TestASpreadsheetsTotalIsNoPerson(t *testing.T) {
	if _, err := read([]byte("id,cost\n1,5\nTotal,5\n"), "cost"); !errors.Is(err, errTotal) {
		t.Errorf("a total gave %v", err)
	}
	if _, err := read([]byte("knee,cost\nTotal,5\nPartial,5\nTotal,5\n"), "cost"); err != nil {
		t.Errorf("a category gave %v", err)
	}
}

func TestDatesInAnyFormAreCutToYears(t *testing.T) {
	for cell, want := range map[string]string{
		"2024-03-04": "2024", "01/02/2024": "2024", "4.3.2024": "2024", "2024-03-04T10:11:12+01:00": "2024", "04MAR2024:10:00:00": "2024", "2024-03": "2024",
		"2024-03-04T10": "2024", "2024-25-03": "2024", "March 2024": "2024", "03/2024": "2024", "2024-Q1": "2024", "2024年3月4日": "2024", "[2023-05-01, 2024-03-04]": "[2023, 2024]",
		"seen 4th of March 2024, and 2023/1/2 2022/1/2": "seen 2024, and 2023 2022", "Mar 4, 2024 at home": "2024 at home", "back on 3/4/24": "back on *",
		"120/80": "120/80", "E11.9": "E11.9", "2024.03": "2024.03", "grammar 2024": "grammar 2024", "20240304": "20240304", "0002-8215-01": "0002-8215-01",
	} {
		got, wasCut, err := New([]string{"note"}, [][]string{{cell}, {"bed 1"}, {"bed 2"}}).Columns[0].CutToYears(false)
		if err != nil || got.Cell(0) != want || wasCut != (cell != want) {
			t.Errorf("%s became %+v, %v", cell, got, err)
		}
	}
	for cell, want := range map[string]string{"20240304": "2024", "20240304101112": "2024", "1980": "1980", "45355": "", "3/4/24": "", "4.3.24": "", "202403": ""} {
		if got, _, err := New([]string{"seen"}, [][]string{{cell}, {""}}).Columns[0].CutToYears(true); errors.Is(err, errNoYear) != (want == "") || err == nil && got.Cell(0) != want {
			t.Errorf("the date %s became %+v, %v", cell, got, err)
		}
	}
}

func TestARowOfUnitsIsNoPerson(t *testing.T) {
	for first, isUnits := range map[string]bool{
		",years,kg": true, "-,,-": true, ",,kg/m2": true, ",,mL/min/1.73 m²": true, "Sex,Age at the visit,Body weight": true, "M/F,,(at rest)": true, "F,30,70\n,y,mmHg": true,
		"F,unknown,NA": false, "F,,deceased": false, "M,30,70": false, "M,\"[30, 40]\",\"[70, 80]\"": false,
	} {
		if _, err := read([]byte("sex,age,weight\n"+first+strings.Repeat("\nF,41,80.5", 5)), "sex"); errors.Is(err, errUnits) != isUnits {
			t.Errorf("%s gave %v", first, err)
		}
	}
}
