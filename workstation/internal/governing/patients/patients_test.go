package patients_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func identity(id, issuer, name, born, study string) patients.Identity {
	return patients.Identity{ID: phi.New(id), Issuer: phi.New(issuer), Name: phi.New(name), BirthDate: phi.New(born), Study: phi.New(study)}
}

func placeholder(study string) patients.Identity {
	return patients.InHeader(new(dicom.DataSet).SetText(tag.PatientID, "UNKNOWN").SetText(tag.PatientName, "UNKNOWN").SetText(tag.StudyInstanceUID, study))
}

func TestMatching(t *testing.T) {
	known := identity("A-1", "", "TEST^ÉLAN", "19700102", "1.1")
	anonymous := identity("", "", "", "", "1.2")
	for name, c := range map[string]struct {
		first, second     patients.Identity
		same, provisional bool
	}{
		"spelled another way":         {known, identity("a-1 ", "", "test^E\u0301lan^^=テスト", "1970.01.02", "1.3"), true, false},
		"with less filled in":         {known, identity("A-1", "", "", "", ""), true, false},
		"another id":                  {known, identity("A-2", "", "TEST^ÉLAN", "19700102", "1.1"), false, true},
		"another issuer":              {known, identity("A-1", "B", "TEST^OTHER", "19700102", "1.1"), false, false},
		"with its issuer now":         {identity("A-1", "", "", "", "1.1"), identity("A-1", "B", "TEST^ÉLAN", "", "1.1"), true, false},
		"its issuer in another study": {known, identity("A-1", "B", "TEST^ÉLAN", "19700102", "1.3"), true, false},
		"an issuer and no more":       {known, identity("A-1", "B", "", "", "1.3"), false, false},
		"a placeholder id":            {placeholder("1.1"), placeholder("1.3"), false, true},
		"as a clerk types it":         {known, identity("A-1", "", "Elan Q. Test", "1970-01-02", ""), true, false},
		"family name first":           {known, identity("A-1", "", "Test, Elan", "", ""), true, false},
		"a family name of two words":  {identity("A-1", "", "VAN TEST^ONE", "", ""), identity("A-1", "", "One van Test", "", ""), true, false},
		"another middle name":         {identity("A-1", "", "TEST^ONE^A", "", ""), identity("A-1", "", "TEST^ONE^B", "", ""), false, true},
		"a twin":                      {known, identity("A-2", "", "TEST^TWIN", "19700102", "1.1"), false, false},
		"another name":                {known, identity("A-1", "", "TEST^OTHER", "19700102", "1.1"), false, true},
		"another birth date":          {known, identity("A-1", "", "TEST^ÉLAN", "19700103", "1.1"), false, true},
		"no id, one study":            {anonymous, anonymous, true, true},
		"no id, two studies":          {anonymous, identity("", "", "", "", "1.3"), false, true},
		"nothing at all":              {patients.Identity{}, patients.Identity{}, false, true},
	} {
		registry := stationtest.New(t).Patients
		first := Must(registry.Match(t.Context(), c.first))
		second := Must(registry.Match(t.Context(), c.second))
		stored := Must(registry.Patient(t.Context(), second.ID))
		for part, same := range map[string]bool{
			"id": first.ID == stored.ID, "pseudonym": first.Pseudonym == stored.Pseudonym, "key": bytes.Equal(first.Key.Reveal(), stored.Key.Reveal()),
		} {
			if same != c.same {
				t.Errorf("%s: same %s = %v", name, part, same)
			}
		}
		if stored.Provisional != c.provisional {
			t.Errorf("%s: provisional = %v", name, stored.Provisional)
		}
	}
}

func person(id, issuer, postcode string) patients.Identity {
	return patients.IdentityOf(wire.PatientIdentity{ID: id, Issuer: issuer, Name: "TEST^ONE", BirthDate: "1970-01-02", Postcode: postcode})
}

func TestMatchingOnNameBirthDateAndPostcode(t *testing.T) {
	for name, c := range map[string]struct {
		earlier []patients.Identity
		next    patients.Identity
		doubt   rings.Code
		same    bool
	}{
		"all three, from another issuer": {[]patients.Identity{person("1", "A", "02139")}, person("9", "B", "2139"), "", true},
		"all three, without an id":       {[]patients.Identity{person("1", "A", "AB1 2CD")}, person("", "", "ab12cd"), "", true},
		"one issuer gave two ids":        {[]patients.Identity{person("1", "A", "02139")}, person("2", "A", "02139"), "similar_patient", false},
		"another postcode":               {[]patients.Identity{person("1", "A", "02139")}, person("9", "B", "02140"), "similar_patient", false},
		"no postcode":                    {[]patients.Identity{person("1", "A", "")}, person("9", "B", ""), "similar_patient", false},
		"two who fit":                    {[]patients.Identity{person("1", "A", "02139"), person("2", "A", "02139")}, person("9", "B", "02139"), "similar_patient", false},
	} {
		registry := stationtest.New(t).Patients
		var first patients.Patient
		for _, identity := range slices.Backward(c.earlier) {
			first = Must(registry.Match(t.Context(), identity))
		}
		next := Must(registry.Match(t.Context(), c.next))
		queue := Must(registry.Catalog.PatientsInDoubt(t.Context(), rings.ID{}, 10))
		queued := slices.ContainsFunc(queue, func(row catalog.Patient) bool { return row.ID == next.ID })
		if (next.Survivor == first.ID) != c.same || next.Doubt != c.doubt || next.Provisional == c.same || queued == c.same {
			t.Errorf("%s: doubt %q, provisional %v, queued %v", name, next.Doubt, next.Provisional, queued)
		}
		if again := Must(registry.Match(t.Context(), c.next)); again.ID != next.ID {
			t.Errorf("%s: the same again made another patient", name)
		}
	}
}

func TestAnIDFirstSeenAloneDoesNotMatchEveryName(t *testing.T) {
	registry := stationtest.New(t).Patients
	bare := Must(registry.Match(t.Context(), identity("1", "", "", "", "")))
	named := Must(registry.Match(t.Context(), identity("1", "", "TEST^ONE", "19700102", "")))
	other := Must(registry.Match(t.Context(), identity("1", "", "TEST^TWO", "19800304", "")))
	candidates := Must(registry.Candidates(t.Context(), other))
	if named.ID != bare.ID || other.Survivor == bare.ID || other.Doubt != patients.DoubtIDConflict ||
		len(candidates) != 1 || !slices.Equal(candidates[0].Agrees, []rings.Code{"id"}) {
		t.Errorf("doubt %q, with %d candidates", other.Doubt, len(candidates))
	}
}

func TestOnePatientArrivingAtOnceIsMadeOnce(t *testing.T) {
	registry := stationtest.New(t).Patients
	var work task.Group
	for i := range 40 {
		work.Go(func() error {
			_, err := registry.Match(t.Context(), person("1", []string{"A", "B"}[i%2], "02139"))
			return err
		})
	}
	Must(0, work.Wait())
	found := Must(registry.Search(t.Context(), identity("1", "", "", "", "")))
	if len(found) != 2 || found[0].Survivor != found[1].Survivor {
		t.Errorf("made %d records", len(found))
	}
}

func TestSearch(t *testing.T) {
	s := stationtest.New(t)
	one := Must(s.Patients.Match(t.Context(), person("A-1", "X", "02139")))
	Must(s.Patients.Match(t.Context(), identity("A-2", "X", "TEST^TWO", "19700102", "")))
	for sought, want := range map[wire.PatientIdentity]int{
		{ID: "a-1"}: 1, {ID: "A-1", Issuer: "x"}: 1, {ID: "A-1", Issuer: "Y"}: 0, {Name: "test"}: 2, {Name: "One Test"}: 1, {Name: "Test One"}: 1,
		{BirthDate: "1970-01-02"}: 2, {Name: "Test", BirthDate: "19700102", Postcode: "02139-1234"}: 1, {Name: "Tes"}: 0, {ID: "A-1", Name: "Other"}: 0,
	} {
		if found := Must(s.Patients.Search(t.Context(), patients.IdentityOf(sought))); len(found) != want || want == 1 && found[0].ID != one.ID {
			t.Errorf("%+v found %d, want %d", sought, len(found), want)
		}
	}
	Must(0, s.Patients.Correct(t.Context(), s.Site.System(), one.ID, identity("A-1", "X", "MARRIED^ONE", "19700102", "")))
	if len(Must(s.Patients.Search(t.Context(), identity("", "", "Test", "", "")))) != 1 || len(Must(s.Patients.Search(t.Context(), identity("", "", "Married", "", "")))) != 1 {
		t.Error("a correction did not move the patient in the index")
	}
	if err := s.Patients.Correct(t.Context(), s.Site.System(), one.ID, identity("A-2", "X", "", "", "")); !errors.Is(err, patients.ErrIDTaken) {
		t.Errorf("taking another's id gave %v", err)
	}
	for _, path := range Must(filepath.Glob(filepath.Join(s.Dir, "*.db*"))) {
		if regexp.MustCompile(`(?i)married|1970-?01-?02|TEST\^`).Match(Must(os.ReadFile(path))) {
			t.Errorf("%s has an identifier in the clear", filepath.Base(path))
		}
	}
}

func TestPostcodeIn(t *testing.T) {
	for address, want := range map[string]string{
		"12345 Example Road, Town, ST 02139-1234": "02139-1234", "1 Example Street, Town ab1 2cd, UK": "AB1 2CD", "Beispielweg 1, 10115 Stadt": "10115",
		"1 Example St, Town ON K1A 0B1": "K1A 0B1", "12345 Example Road": "", "02139": "02139", "": "",
	} {
		if got := patients.PostcodeIn(phi.New(address)).Reveal(); got != want {
			t.Errorf("%q gave %q", address, got)
		}
	}
}

func FuzzAnIdentityAdmitsItself(f *testing.F) {
	f.Add("TEST^ONE=^^", "van Test, One", "1 Road 02139")
	f.Fuzz(func(t *testing.T, name, other, address string) {
		a, b := identity("1", "", name, "", ""), identity("1", "", other, "", "")
		if a.Postcode = patients.PostcodeIn(phi.New(address)); !a.Admits(a) || a.Admits(b) != b.Admits(a) {
			t.Fail()
		}
	})
}
