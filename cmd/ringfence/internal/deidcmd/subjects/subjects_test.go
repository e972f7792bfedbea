package subjects

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/ringfence/ringfence/internal/imaging/subject"
	"github.com/ringfence/ringfence/internal/platform/fault"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

// settle takes files as "id,issuer,name,born,study", and returns their entries.
func settle(codes *Map, files ...string) []*Entry {
	var roll Roll
	entries := make([]*Entry, len(files))
	for i, file := range files {
		p := strings.Split(file, ",")
		entries[i] = roll.Add(subject.Patient{ID: p[0], Issuer: p[1], Name: p[2], Born: p[3], Study: p[4]}, subject.Start{})
	}
	roll.Settle(codes)
	return entries
}

func TestWhoIsWho(t *testing.T) {
	for name, c := range map[string]struct {
		a, b string
		same bool
		note rings.Code
	}{
		"an issuer in one file":       {"7,A,Roe^Jane,19800421,1", "7,,Roe^Jane,19800421,1", true, ""},
		"no id in one file":           {"7,A,Roe^Jane,19800421,1", ",,ROE^JANE^^,,1", true, ""},
		"leading zeros in one file":   {"007,,Roe^Jane,,1", "7,,,,1", true, ""},
		"a second id in one study":    {"7,,Roe^Jane,19800421,1", "B9,,Roe^Jane,19800421,1", true, ""},
		"a new name":                  {"7,,Roe^Jane,19800421,1", "7,,Poe^Jane,19800421,2", true, ""},
		"two people in one study":     {"7,,Roe^Jane,19800421,1", "8,,Poe^Ann,19700101,1", false, NoteTwoPeopleInStudy},
		"a placeholder of the site's": {"WALKIN,,Roe^Jane,19800421,1", "WALKIN,,Poe^Ann,19700101,2", false, NoteSharedID},
		"two names and no birth date": {"WALKIN,,Roe^Jane,,1", "WALKIN,,Poe^Ann,,2", false, NoteSharedID},
		"a name in two scripts":       {"7,,Yamada^Tarou,,1", "7,,山田^太郎,,2", true, ""},
		"an issuer in one study":      {"7,A,Roe^Jane,19800421,1", "7,,Roe^Jane,19800421,2", false, NoteIssuerDiffers},
		"two issuers":                 {"7,A,Roe^Jane,19800421,1", "7,B,Poe^Ann,19700101,2", false, ""},
	} {
		got, reversed := settle(nil, c.a, c.b), settle(nil, c.b, c.a)
		if slices.Equal(got[0].Subject.Identity, got[1].Subject.Identity) != c.same || got[0].Note != c.note {
			t.Errorf("%s: joined or split wrongly, or noted as %q", name, got[0].Note)
		}
		if !slices.Equal(got[0].Subject.Identity, reversed[1].Subject.Identity) {
			t.Errorf("%s: the order of the files matters", name)
		}
	}
}

func TestAStudyStartsWithItsEarliestFile(t *testing.T) {
	var roll Roll
	patient := subject.Patient{ID: "7", Study: "1"}
	entry := roll.Add(patient, subject.Start{Day: "20230914", Clock: "101500"})
	roll.Add(subject.Patient{ID: "7", Issuer: "A", Study: "1"}, subject.Start{Day: "20230914", Clock: "091500"})
	if roll.Settle(nil); entry.Subject.StartTime != "091500" {
		t.Error("it starts with another")
	}
}

func mapped(codes *Map, files ...string) (got []string) {
	for _, entry := range settle(codes, files...) {
		got = append(got, strings.TrimSpace(fmt.Sprint(cmp.Or(entry.Subject.Code, "held"), " ", entry.Subject.ShiftDays, " ", entry.Note))) //phicheck:allow made-up values
		if entry.Subject.Unlisted != (entry.Subject.Code == "") {
			got = append(got, "neither coded nor held")
		}
	}
	return got
}

const trialMap = "Trial 7\n\nMRN;Issuer;Subject ID;Date shift (days)\nab-12;;S-001;−1.200\n4711;;S-002;35,0\n9;A;S-003;-400\n9;B;S-004;-500\n55;;S-005;-1\n"

func TestAMapGivesCodesAndShifts(t *testing.T) {
	got := mapped(Must(ReadMap(strings.NewReader(trialMap))),
		"AB-12,X,,,1", "004711,,,,2", "9,B,,,3", "9,,,,4", "8,,,,5", ",,,,6", "55,,Roe^Jane,19800421,7", "55,,Poe^Ann,19700101,8")
	want := []string{"S-001 -1200", "S-002 35 zeros_ignored", "S-004 -500", "held 0", "held 0", "held 0", "held 0 id_of_two_patients", "held 0 id_of_two_patients"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestAMapMayBeAWorkbook(t *testing.T) {
	book := excelize.NewFile()
	Must(0, book.SetSheetRow("Sheet1", "A1", &[]any{"Patient ID", "Subject", "Shift days"}))
	Must(0, book.SetSheetRow("Sheet1", "A2", &[]any{123456789012, "S-001", -400}))
	if got := mapped(Must(ReadMap(Must(book.WriteToBuffer()))), "123456789012,,,,1"); got[0] != "S-001 -400" {
		t.Errorf("got %q", got)
	}
}

func TestMistakesInAMapAreRefusedWithoutTheirCells(t *testing.T) {
	const head = "patient_id,subject,shift_days\n"
	for content, want := range map[string]rings.Code{
		"name,subject\nDOE,S1\n": "map_columns", "patient_id,subject,shift in weeks\nDOE1,S1,3\n": "map_shift_column", head: "map_empty",
		head + "UNKNOWN,S1,-5\n": "map_id", head + "1.23E+11,S1,-5\n": "map_id", head + "DOE1,,-5\n": "map_code", head + "DOE1,#N/A,-5\n": "map_code",
		head + "DOE1,S\xe91,-5\n": "sheet_encoding", head + "DOE1,T7-doe1,-5\n": "map_code_identifies", head + "DOE1,S1,0\n": "map_shift",
		head + "DOE1,S1,\n": "map_shift", head + "DOE1,S1,1.5\n": "map_shift", head + "DOE1,S1,1.000\n": "map_shift",
		head + "DOE1,S1,-5\ndoe1,S2,-5\n": "map_conflict", head + "DOE1,S1,-5\nDOE2,S1,-6\n": "map_conflict",
	} {
		if _, err := ReadMap(strings.NewReader(content)); fault.CodeOf(err) != want || strings.Contains(strings.ToUpper(fault.Describe(err)), "DOE1") {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}

func FuzzReadMap(f *testing.F) {
	f.Add(trialMap)
	f.Fuzz(func(t *testing.T, content string) {
		codes, err := ReadMap(strings.NewReader(content))
		if err != nil {
			return
		}
		for _, rows := range codes.rows {
			if r := rows[0]; r.code == "" || strings.Contains(r.code, `\`) || codes.HasShifts == (r.shift == 0) {
				t.Fatal("a row has no usable code, or no shift")
			}
		}
	})
}
