package plan

import (
	"reflect"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const sample = `title = "Costs"
licence = "CC-BY-4.0"
kind = "aggregate"
columns = [{ name = "ward", role = "group" }, { name = "cost", role = "measure", bins = [1, 2] }]
tables = [{ name = "wards", by = ["ward"], statistics = ["quantiles"], quantiles = [0.5] }]
`

func TestAMistakeIsNamed(t *testing.T) {
	for _, c := range [][3]string{
		{"licence", "license", "not known: license (line 2)"}, {`"Costs"`, "“Costs”", "line 1"}, {"CC-BY-4.0", "", "needs a licence"},
		{`"group"`, `"quasi"`, ": ward (column 1)"}, {`"cost"`, `"Ward"`, "named twice"}, {"[1, 2]", "[2, 1]", "ascending"},
		{"[0.5]", "[1.0]", "greatest values are never released"}, {`["quantiles"]`, `["maximum"]`, ": wards (table 1)"},
		{`["quantiles"]`, `["trend"]`, "needs one time column"}, {`["ward"]`, `["cost"]`, "groups in by"}, {"kind", "k = 1\nkind", "at least 2"},
		{"kind", "epsilon = 1\nkind", "needs bounds: ward"}, {"kind", "epsilon = nan\nkind", "from 0.001"}, {"kind", "max_groups = 2\nkind", "goes with it"},
		{"bins = [1, 2]", "bounds = [2, 2]", "[low, high]: cost"}, {`"group"`, `"group", values = [1, "1.0"]`, "no two may be alike"},
		{"kind", "only_new = true\nkind", "only a cohort"}, {"kind", "expert_determination = 'no'\nkind", "must say who"}, {"bins = [1, 2]", "weight = 2", "only a quasi"},
		{"Costs", strings.Repeat("x", MaxBytes), "too large"},
	} {
		if _, err := Parse([]byte(strings.Replace(sample, c[0], c[1], 1))); err == nil || !strings.Contains(fault.Explain(err), c[2]) {
			t.Errorf("with %.20s: %s", c[1], fault.Explain(err))
		}
	}
}

func TestANameCanBringSafeHarbor(t *testing.T) {
	for name, want := range map[string]string{
		"AGE": Age, "PatientAge": Age, "age_at_scan": Age, "stage": "", "age_days": "", "Date of Birth": Birth, "birthyear": Birth,
		"birth_weight": "", "zip5": ZIP, "Postal Code": ZIP, "zipper": "",
		"birth_datetime": Birth, "year_of_birth": Birth, "BRTHDTC": Birth, "BIRTH_DT": Birth, "Patient.birthDate": Birth, "PatientBirthDate": Birth, "birthday": Birth,
		"month_of_birth": Day, "day_of_birth": Day, "DeathMonth": Day, "VISITDY": "", "visit_day": "", "birthplace": "",
		"postcode": ZIP, "postal_cd": ZIP, "ZCTA5": ZIP, "address.postalCode": ZIP,
		"ageatvisit": Age, "AAGE": Age, "AGEGR1": Age, "onsetAge": Age, "AGEU": "", "agent": "", "dosage": "", "average": "",
	} {
		if got := (Column{Name: name}).SafeHarborType(); got != want {
			t.Errorf("%s is taken for %q", name, got)
		}
	}
}

func TestAHierarchyHasOneParentForEach(t *testing.T) {
	for rows, want := range map[string]string{
		"a,X,* b,X,* a,X,*": "", "a,a,P b,*,P c,*,Q": "", "a,X,* b,Y,* a,Y,*": "line 3, and line 1", "a,X,P b,X,Q": "line 2, and line 1", "1,X,* 1.0,Y,*": "line 2",
	} {
		var levels [][]string
		for _, row := range strings.Fields(rows) {
			levels = append(levels, strings.Split(row, ","))
		}
		if err := checkParents(levels); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", rows, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n")))
	f.Fuzz(func(t *testing.T, file []byte) {
		sent, err := Canonical(file)
		if err != nil {
			return
		}
		if again, err := Canonical(sent); err != nil || !reflect.DeepEqual(again, sent) {
			t.Fatalf("%s was sent, and came back as %s, %v", sent, again, err)
		}
	})
}
