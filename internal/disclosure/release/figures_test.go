package release

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/fault"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

const everyStatistic = `columns = [{name = 'seen', role = 'group', period = 'month', values = ['2024-03', '2024-04']}, {name = 'year', role = 'time'},
	{name = 'level', role = 'measure', bins = [104, 108], bounds = [90, 130], trend_bounds = [0, 15]}]
tables = [{name = 'all', by = ['seen'], statistics = ['mean', 'sum', 'quantiles', 'histogram', 'trend'], quantiles = [0.3]}]`

// rising returns 1,200 people who rise by 0 to 11 a year. A twelfth of them have many more visits, and must weigh no more.
func rising() (rows []row, truth map[string]float64) {
	for person := range 1200 {
		n := person % 12
		for visit := range 3 + 9*(n/11) {
			year := visit % 3
			rows = append(rows, row{"mrn": fmt.Sprint("p", person), "year": strconv.Itoa(2020 + year), "level": strconv.Itoa(100 + n*year), "seen": "2024-03-01"})
		}
	}
	return rows, map[string]float64{
		"count ": 1200, "total ": 1200, "percent ": 100, "mean ": 105.5, "sum ": 126600, "quantile 0.3": 103, "trend ": 5.5,
		"histogram under 104": 400, "histogram 104 to under 108": 400, "histogram 108 and over": 400,
	}
}

func TestFiguresAreAboutPeopleAndWithinTheirMargins(t *testing.T) {
	rows, truth := rising()
	released := Must(try(t, planOf(plan.Aggregate, everyStatistic), rows, nil))
	for _, r := range released {
		want := truth[r["statistic"]+" "+r["point"]]
		if margin := r.number("margin_of_error"); math.Abs(r.number("value")-want) > margin || margin > want/50 {
			t.Errorf("%v should be near %v", r, want)
		}
	}
	slices.Reverse(rows)
	if again := Must(try(t, planOf(plan.Aggregate, everyStatistic), rows, nil)); len(released) != len(truth) || fmt.Sprint(again) != fmt.Sprint(released) {
		t.Errorf("first\n%v\nand then\n%v", released, again)
	}
}

func TestWithEpsilonTheMarginsHoldAndEachQueryHasItsShare(t *testing.T) {
	const releases = 150
	rows, truth := rising()
	misses, squares := map[string]int{}, map[string]float64{}
	for range releases {
		for _, r := range Must(try(t, planOf(plan.Aggregate, "epsilon = 2\nk = 100\n"+everyStatistic), rows, nil)) {
			name := r["statistic"] + " " + r["point"]
			off := r.number("value") - truth[name]
			if squares[name] += off * off; math.Abs(off) > r.number("margin_of_error") {
				misses[name]++
			}
		}
	}
	for name := range truth {
		if misses[name] > releases/5 || squares[name] == 0 {
			t.Errorf("%s is outside its margin %d times, with squared errors of %v", name, misses[name], squares[name])
		}
	}
	// There are eight queries, so a count has a scale of 4, and the mean's sum that times half the bounds' width.
	for name, scale := range map[string]float64{"count ": 4, "total ": 4, "histogram under 104": 4, "mean ": 4 * 20.0 / 1200, "trend ": 4 * 7.5 / 1200} {
		if ratio := math.Sqrt(squares[name]/releases/2) / scale; ratio < 0.58 || ratio > 1.8 {
			t.Errorf("%s has %.2f of the noise that is due", name, ratio)
		}
	}
}

func TestWithEpsilonOnePersonMovesOneGroupWithinTheBounds(t *testing.T) {
	const file = `epsilon = 1000
k = 5
columns = [{name = 'ward', role = 'group', values = ['North', 'south', 'east']}, {name = 'cost', role = 'measure', bounds = [1000, 1100]}]
tables = [{name = 'wards', by = ['ward'], statistics = ['sum']}]`
	rows := clinic(0, 40)
	for visit := range 50 {
		rows = append(rows, row{"mrn": "frequent", "ward": []string{"south", "north", "north", "secret"}[visit%4], "cost": "9000000"})
	}
	for limit, south := range map[string]float64{"": 20, "max_groups = 2\n": 21} {
		released := Must(try(t, planOf(plan.Aggregate, limit+file), rows, nil))
		inNorth, _ := figure(released, row{"ward": "North", "statistic": "count"})
		inSouth, _ := figure(released, row{"ward": "south", "statistic": "count"})
		sum, _ := figure(released, row{"ward": "North", "statistic": "sum"})
		if inNorth != 21 || inSouth != south || sum < 21000 || sum > 23100 || distinct(released, "ward") != 3 {
			t.Errorf("%sgot %v", limit, released)
		}
	}
	// A refusal would itself tell that there is no one.
	if released, err := try(t, planOf(plan.Aggregate, file), nil, nil); err != nil || len(released) != 1 {
		t.Errorf("of no one: %v, %v", released, err)
	}
}

func TestTheLedgerEnforcesTheBudget(t *testing.T) {
	p, rows := planOf(plan.Aggregate, "epsilon = 0.1\ncolumns = []\ntables = [{name = 'all'}]"), clinic(0, 20)
	by := Publisher{Ledger: ledger.New(), Budget: 0.3, Key: noise.NewKey("a")}
	for _, left := range []float64{0.2, 0.1, 0} {
		made := Must(Make(t.Context(), p, tableOf(p, rows), by))
		if by.Ledger.Entries = append(by.Ledger.Entries, made.Entry); made.Summary.Budget.Left != left || !strings.Contains(string(Must(made.Review())), "of the budget of 0.3") {
			t.Errorf("want %v left, got %+v", left, made.Summary.Budget)
		}
	}
	if _, err := Make(t.Context(), p, tableOf(p, rows), by); fault.CodeOf(err) != "budget_spent" {
		t.Errorf("past the budget: %v", err)
	}
}

func TestTheLedgerBoundsAveragingOverCohortsThatAreAllButAlike(t *testing.T) {
	p, book, everyone := planOf(plan.Aggregate, byWard), ledger.New(), clinic(0, 60)
	for absent := range 50 {
		Must(try(t, p, slices.Delete(slices.Clone(everyone), absent, absent+1), book))
	}
	book.Entries[49].Release = rings.NewID()
	if _, err := try(t, p, everyone, book); !errors.Is(err, ErrOverlap) || !strings.Contains(fault.Explain(err), book.Entries[49].Release.String()) {
		t.Errorf("the next gave %s", fault.Explain(err))
	}
	Must(try(t, p, clinic(0, 71), book))
}

func TestMarginsCoverTheWholeCohortAndSmallGroupsAreLeftOut(t *testing.T) {
	rows := clinic(0, 300)
	for i, r := range rows[:100] {
		r["ward"] = fmt.Sprint("small", i/5)
	}
	released := Must(try(t, planOf(plan.Aggregate, `columns = [{name = 'ward', role = 'group'}, {name = 'sex', role = 'group'}]
tables = [{name = 'both', by = ['ward', 'sex']}, {name = 'sex', by = ['sex']}, {name = 'all'}]`), rows, nil))
	women, _ := figure(released, row{"table": "sex", "sex": "F"})
	men, _ := figure(released, row{"table": "sex", "sex": "M"})
	total, _ := figure(released, row{"table": "both", "statistic": "total"})
	// One set of people has one count, so asking for it three ways averages nothing.
	if all, _ := figure(released, row{"table": "all"}); math.Abs(women+men-300) > 10 || math.Abs(total-300) > 5 || all != total || distinct(released, "ward") != 3 {
		t.Errorf("got %v", released)
	}
}

func TestAnIDIsOnePersonHoweverItIsWritten(t *testing.T) {
	for _, id := range []string{"1000.0", "01000", "1,000", "1 000", "1000,00", "1.0E+03", "1e+3", "1,000.00"} {
		if oneSpelling(id) != "1000" {
			t.Errorf("%s is %s", id, oneSpelling(id))
		}
	}
	for _, id := range []string{"1e3", "1000.5", "a1000.0", "10.00.0"} {
		if oneSpelling(id) != id {
			t.Errorf("%s is %s", id, oneSpelling(id))
		}
	}
	if !hasLostDigits("1.23457E+11") || hasLostDigits("1.23456789012e+11") || hasLostDigits("1e+05") {
		t.Error("only the first has lost digits")
	}
	for other, want := range map[string]string{"1.001": "1000", "2.000": "1"} {
		if got := spellerOf(&table.Column{Values: []string{"1.000", other}}, false)("1.000"); got != want {
			t.Errorf("beside %s, 1.000 is %s", other, got)
		}
	}
	p, book := planOf(plan.Aggregate, byWard), ledger.New()
	if _, err := try(t, p, append(clinic(0, 30), row{"mrn": "#N/A"}), nil); !errors.Is(err, errNoSubject) {
		t.Errorf("an id that is missing gave %v", err)
	}
	Must(try(t, p, clinic(0, 30), book))
	for first, warned := range map[int]bool{29: false, 30: true} {
		made := Must(Make(t.Context(), p, tableOf(p, clinic(first, 30)), Publisher{Ledger: book, Key: noise.NewKey("a")}))
		if strings.Contains(fmt.Sprint(made.Summary.Notes), "No one in this release") != warned {
			t.Errorf("from patient %d: %q", first, made.Summary.Notes)
		}
	}
}
