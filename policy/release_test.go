package policy

import (
	"encoding/json"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/rings"
)

// cohort returns rowsEach rows for each of so many new patients, all with noise 0.5.
func cohort(group rings.Code, patients, rowsEach int) []Observation {
	var rows []Observation
	for range patients {
		row := Observation{rings.NewID(), group, map[rings.Code]float64{"noise": 0.5}}
		rows = append(rows, slices.Repeat([]Observation{row}, rowsEach)...)
	}
	return rows
}

func TestTheReleaseCountsPatientsNotRows(t *testing.T) {
	loud := cohort("ct", 1, 100)
	loud[0].Measures["noise"] = 0.8
	loud[0].Measures["rare"] = 1
	loud[0].Measures["broken"] = math.NaN()
	unknown := slices.Repeat([]Observation{{Group: "mr"}}, 50)
	gate, audited := newGate()
	release, err := gate.Release(t.Context(), newMove(rings.Features, rings.Public),
		slices.Concat(cohort("ct", 2, 1), loud, cohort("mr", 2, 40), unknown, cohort("DOE^JANE", 5, 1)), 3)
	if err != nil {
		t.Fatal(err)
	}
	var table Table
	if json.Unmarshal(release.Content, &table) != nil || len(table.Groups) != 1 || !slices.Equal(release.Withheld, []rings.Code{"mr"}) {
		t.Fatalf("withheld %v and released %s", release.Withheld, release.Content)
	}
	if g := table.Groups[0]; g.Name != "ct" || g.Patients > 3+g.PatientsMargin || len(g.Means) != 1 || math.Abs(g.Means["noise"]-0.6) > g.MeanMargins["noise"] {
		t.Errorf("released %s", release.Content)
	}
	if got := *audited; len(got) != 2 || got[0].Reason != ReasonGroupTooSmall || got[1].Outcome != OutcomeAllowed {
		t.Errorf("audited %v", got)
	}
}

func TestASummarysNoiseIsKeyedAndItsMeanWeighsPatientsAlike(t *testing.T) {
	rows, loud := cohort("ct", 999, 1), cohort("ct", 1, 1000)
	loud[0].Measures["noise"] = 1.5
	rows = append(rows, loud...)
	gate, _ := newGate()
	contents := map[string]bool{}
	for _, secret := range []string{"a", "a", "b", "c", "d", "e"} {
		slices.Reverse(rows)
		release, err := gate.ReleaseKeyed(t.Context(), newMove(rings.Features, rings.Public), rows, 11, secret)
		if err != nil || math.Abs(release.Table.Groups[0].Means["noise"]-0.501) > 0.005 {
			t.Fatalf("%v: %s", err, release.Content)
		}
		if contents[string(release.Content)] = true; secret == "a" && len(contents) > 1 {
			t.Error("asking again gave another answer")
		}
	}
	if len(contents) < 3 {
		t.Errorf("five secrets gave %v", contents)
	}
}

func TestTheReleaseSaysSoWhenNothingQualifies(t *testing.T) {
	for _, c := range []struct {
		rows []Observation
		k    int
		want rings.Code
	}{
		{nil, 11, ReasonNoGroupQualifies},
		{cohort("ct", 10, 30), 11, ReasonNoGroupQualifies},
		{cohort("ct", 10, 1), 1, ReasonThresholdTooLow},
	} {
		gate, _ := newGate()
		release, err := gate.Release(t.Context(), newMove(rings.Features, rings.Public), c.rows, c.k)
		if reasonOf(err) != c.want || release.Content != nil || release.Permit != (Permit{}) {
			t.Errorf("%d rows at k=%d: %v", len(c.rows), c.k, err)
		}
	}
}

func TestAGroupIsPublishedExactlyWhenItHasKPatients(t *testing.T) {
	subjects := []rings.ID{{}}
	for range 8 {
		subjects = append(subjects, rings.NewID())
	}
	rapid.Check(t, func(rt *rapid.T) {
		k := rapid.IntRange(2, 5).Draw(rt, "k")
		var rows []Observation
		people := map[rings.Code]map[rings.ID]bool{"ct": {}, "mr": {}}
		for range rapid.IntRange(0, 30).Draw(rt, "rows") {
			row := Observation{Subject: rapid.SampledFrom(subjects).Draw(rt, "subject"), Group: rapid.SampledFrom([]rings.Code{"ct", "mr"}).Draw(rt, "group")}
			rows = append(rows, row)
			if !row.Subject.IsZero() {
				people[row.Group][row.Subject] = true
			}
		}
		gate, _ := newGate()
		release, _ := gate.Release(t.Context(), newMove(rings.Features, rings.Public), rows, k)
		for name, members := range people {
			i := slices.IndexFunc(release.Table.Groups, func(group Group) bool { return group.Name == name })
			if published := i >= 0; published != (len(members) >= k) || published && math.Abs(float64(release.Table.Groups[i].Patients-len(members))) > 5 {
				rt.Fatalf("%s has %d patients, and the table is %v", name, len(members), release.Table)
			}
		}
	})
}
