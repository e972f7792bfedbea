package release

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/disclosure/check"
	"github.com/ringfence/ringfence/internal/disclosure/cohort"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

var regions = [][]string{{"oslo", "norway", "north"}, {"bergen", "norway", "north"}, {"lund", "sweden", "north"}, {"rome", "italy", "south"}}

// anyRows draws people with several rows, missing values, words among numbers, and cells that look like our own forms.
func anyRows(rt *rapid.T) (rows []row) {
	people := rapid.IntRange(1, 60).Draw(rt, "people")
	pick := func(values ...string) string { return rapid.SampledFrom(values).Draw(rt, "cell") }
	number := func(low, high int) string { return strconv.Itoa(rapid.IntRange(low, high).Draw(rt, "number")) }
	for i := range rapid.IntRange(0, 120).Draw(rt, "rows") {
		rows = append(rows, row{
			"mrn": "p" + strconv.Itoa((i*7+len(number(0, 20)))%people), "visit": "v" + strconv.Itoa(i),
			"age": pick(number(0, 110), number(85, 95), "", "unknown"), "level": pick(number(-9, 9), number(0, 3)+".50", ""),
			"seen": pick("202"+number(0, 5)+"-0"+number(1, 9)+"-1"+number(0, 9), ""), "zip": pick("0"+number(1000, 4000), number(10000, 99999), "03601", ""),
			"job": pick("nurse", "cook", "a|b", "*", "", "x, y", "j"+number(0, 200)), "town": pick("oslo", "bergen", "lund", "rome", ""),
			"diagnosis": pick("asthma", "flu", "gout", "FLU", "", "n/a"), "cost": number(1, 30),
			"grade": pick(number(1, 4), number(1, 4)+".0", "", "NULL", "high", "High ", "=x", "[1, 3]"),
		})
	}
	return rows
}

func anyCohort(rt *rapid.T) (p plan.Plan, quasi []string) {
	p = planOf(plan.Cohort, "columns = [{name = 'age', role = 'quasi'}, {name = 'visit', role = 'keep'}]")
	p.K, quasi = rapid.IntRange(2, 7).Draw(rt, "k"), []string{"age"}
	p.ExpertDetermination = rapid.SampledFrom([]string{"", "A statistician, 2026"}).Draw(rt, "expert")
	for _, c := range []plan.Column{
		{Name: "level"}, {Name: "seen"}, {Name: "zip"}, {Name: "job"}, {Name: "town", Levels: regions},
		{Name: "diagnosis", Role: plan.Sensitive, L: 2}, {Name: "cost", Role: plan.Sensitive, T: 0.2},
		{Name: "grade", Role: plan.Sensitive, L: 2, T: 0.4},
	} {
		if !rapid.Bool().Draw(rt, c.Name) {
			continue
		}
		if c.Role == "" {
			c.Role, quasi = plan.Quasi, append(quasi, c.Name)
		}
		p.Columns = append(p.Columns, c)
	}
	return p, quasi
}

// withTruth adds to each released row its patient, and fails unless each cell covers the true value.
func withTruth(rt *rapid.T, released, rows []row) []row {
	byVisit := classesOf(rows, "visit")
	for _, r := range released {
		truth := byVisit[r["visit"]+"\x00"][0]
		for name, cell := range r {
			if of, side, isEnd := strings.Cut(name, "_"); isEnd {
				low, high := table.Ends(r[of][strings.LastIndex(r[of], "|")+1:])
				if want := map[string]string{"low": low, "high": high}[side]; cell != want && (cell != "" || want != "150" && strings.ContainsAny(want, "0123456789")) {
					rt.Fatalf("%s is %q beside %q", name, cell, r[of])
				}
				continue
			}
			if name == "seen" && len(cell) < len("[2020-01-01, 2020-01-01]") && !strings.Contains(cell, "-") {
				truth = maps.Clone(truth)
				truth[name], _, _ = strings.Cut(truth[name], "-")
			}
			isLabel := slices.ContainsFunc(regions, func(path []string) bool { return path[0] == truth[name] && slices.Contains(path, cell) })
			if !isLabel && name != "grade" && !covers(cell, truth[name]) {
				rt.Fatalf("%s: %q does not cover %q", name, cell, truth[name])
			}
		}
		r["mrn"] = truth["mrn"]
	}
	return released
}

func TestEveryClassHasKPeopleAndEveryCellCoversItsValue(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		rows := anyRows(rt)
		p, quasi := anyCohort(rt)
		released, err := try(t, p, rows, rapid.SampledFrom([]*ledger.Ledger{nil, ledger.New()}).Draw(rt, "ledger"))
		if tooFew := distinct(rows, "mrn") < p.K; tooFew != errors.Is(err, cohort.ErrTooFew) {
			rt.Fatalf("%d people at k = %d: %v", distinct(rows, "mrn"), p.K, err)
		} else if tooFew || errors.Is(err, cohort.ErrTooAlike) {
			return
		}
		if err != nil || distinct(released, "visit") != len(rows) {
			rt.Fatalf("%d of %d rows: %v", len(released), len(rows), err)
		}
		for _, class := range classesOf(withTruth(rt, released, rows), quasi...) {
			if distinct(class, "mrn") < p.K || p.Column("diagnosis").L > distinct(class, "diagnosis") {
				rt.Fatalf("at k = %d, a class is %v", p.K, class)
			}
		}
	})
}

func TestNoRangeEndsOnAValueThatFewerThanKPeopleHave(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		rows := anyRows(rt)
		p := planOf(plan.Cohort, "columns = [{name = 'age', role = 'quasi'}, {name = 'level', role = 'quasi'}, {name = 'seen', role = 'quasi'}, {name = 'cost', role = 'quasi'}]")
		p.K = rapid.IntRange(2, 11).Draw(rt, "k")
		released, err := try(t, p, rows, nil)
		if err != nil && !errors.Is(err, cohort.ErrTooFew) {
			rt.Fatal(err)
		}
		for _, r := range released {
			for name, end := range r {
				// Zero and the pooled ages' 90 are ends whoever has them.
				of, _, isEnd := strings.Cut(name, "_")
				if !isEnd || end == "" || end == "0" || end == "90" {
					continue
				}
				holders := slices.DeleteFunc(slices.Clone(rows), func(truth row) bool {
					value, err := strconv.ParseFloat(truth[of][:min(len(truth[of]), 4)], 64)
					return err != nil || value != r.number(name)
				})
				if people := distinct(holders, "mrn"); 0 < people && people < p.K {
					rt.Fatalf("%s ends on a value of %d people, at k = %d", r[of], people, p.K)
				}
			}
		}
	})
}

func TestACohortComesBackUnchanged(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		p, quasi := anyCohort(rt)
		p.Columns = slices.DeleteFunc(p.Columns, func(c plan.Column) bool { return c.Role == plan.Sensitive })
		first, err := try(t, p, anyRows(rt), nil)
		if err != nil {
			return
		}
		p.Cohort.Subject = ""
		second, err := try(t, p, first, nil)
		if err != nil {
			rt.Fatalf("%v: %v", first, err)
		}
		for visit, again := range classesOf(second, "visit") {
			for _, name := range quasi {
				if was := classesOf(first, "visit")[visit][0]; again[0][name] != was[name] {
					rt.Fatalf("%s: %q became %q", name, was[name], again[0][name])
				}
			}
		}
	})
}

func TestATableOfSeveralBlocksKeepsEveryRule(t *testing.T) {
	rows := clinic(0, 7000)
	for i, r := range rows {
		r["mrn"] = fmt.Sprint("p", i%5000)
	}
	released := Must(try(t, planOf(plan.Cohort, `k = 5
columns = [{name = 'age', role = 'quasi'}, {name = 'sex', role = 'quasi'}, {name = 'cost', role = 'quasi'},
	{name = 'visit', role = 'keep'}, {name = 'diagnosis', role = 'sensitive', l = 3, t = 0.3}]`), rows, nil))
	classes := classesOf(released, "age", "sex", "cost")
	for _, class := range classes {
		people := map[int]bool{}
		for _, r := range class {
			people[Must(strconv.Atoi(r["visit"][1:]))%5000] = true
		}
		if len(people) < 5 || distinct(class, "diagnosis") < 3 {
			t.Fatalf("a class is %v", class)
		}
	}
	if len(released) != len(rows) || len(classes) < 700 || slices.IsSortedFunc(released[:20], func(a, b row) int { return int(a["visit"][1]) - int(b["visit"][1]) }) {
		t.Errorf("%d rows in %d classes, or not shuffled", len(released), len(classes))
	}
}

func TestNoRunOfCohortsNarrowsAnyoneToFewerThanK(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		everyone, book, leastK := anyRows(rt), ledger.New(), 100
		// history is every class that each patient was ever in.
		history := map[string]string{}
		for round := range 3 {
			p, quasi := anyCohort(rt)
			absent := rapid.SliceOfN(rapid.IntRange(0, 59), 0, 12).Draw(rt, "absent")
			rows := slices.DeleteFunc(slices.Clone(everyone), func(r row) bool { return slices.Contains(absent, Must(strconv.Atoi(r["mrn"][1:]))) })
			released, err := try(t, p, rows, book)
			if errors.Is(err, check.ErrDisagrees) {
				rt.Fatal(err)
			} else if err != nil {
				continue
			}
			leastK = min(leastK, p.K)
			for key, class := range classesOf(withTruth(rt, released, rows), quasi...) {
				for mrn := range classesOf(class, "mrn") {
					history[mrn] += fmt.Sprint(round, key)
				}
			}
			alike := map[string]int{}
			for _, classes := range history {
				alike[classes]++
			}
			for classes, people := range alike {
				if people < leastK {
					rt.Fatalf("%d people were in %q", people, classes)
				}
			}
		}
	})
}

func TestTheCheckerAgreesWithAnyAggregate(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		p, book, rows := planOf(plan.Aggregate, `
columns = [{name = 'town', role = 'group'}, {name = 'age', role = 'group', bins = [40, 95]}, {name = 'zip', role = 'group'},
	{name = 'level', role = 'measure'}, {name = 'cost', role = 'measure', bins = [5, 10, 20]}, {name = 'seen', role = 'time'}]
tables = [{name = 'all', statistics = ['mean', 'quantiles', 'histogram', 'trend']}, {name = 'both', by = ['town', 'age']},
	{name = 'town', by = ['town'], statistics = ['mean', 'histogram', 'trend']}, {name = 'zip', by = ['zip']}]`), ledger.New(), anyRows(rt)
		p.K, p.Rounding = rapid.IntRange(2, 5).Draw(rt, "k"), rapid.SampledFrom([]int{1, 5}).Draw(rt, "rounding")
		for _, some := range [][]row{rows[:len(rows)*3/4], rows} {
			if _, err := try(t, p, some, book); err != nil && !errors.Is(err, errNoGroup) && !errors.Is(err, ErrOverlap) {
				rt.Fatal(err)
			}
		}
	})
}
