package release

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/platform/fault"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

const monthly = "columns = [" + ageAndSex + ", {name = 'site', role = 'quasi'}, {name = 'visit', role = 'keep'}]\n"

// A town is a clinic's rows as the months go by.
type town struct {
	*rand.Rand
	rows   []row
	serial int
}

func (c *town) visit(r row) {
	c.serial++
	r["visit"] = fmt.Sprint("v", c.serial)
	c.rows = append(c.rows, r)
}

func (c *town) month(arrivals, withdrawals, returns, birthdays, corrections int) {
	someone := func() row { return c.rows[c.IntN(len(c.rows))] }
	for range withdrawals {
		mrn := someone()["mrn"]
		c.rows = slices.DeleteFunc(c.rows, func(r row) bool { return r["mrn"] == mrn })
	}
	for range returns {
		c.visit(maps.Clone(someone()))
	}
	for range birthdays {
		mrn := someone()["mrn"]
		for _, r := range c.rows {
			if r["mrn"] == mrn {
				r["age"] = strconv.Itoa(int(r.number("age")) + 1)
			}
		}
	}
	for range corrections {
		someone()["visit"] += "x"
	}
	for range arrivals {
		c.visit(row{"mrn": fmt.Sprint("p", c.serial), "age": strconv.Itoa(18 + c.IntN(68)), "sex": "FM"[c.IntN(2):][:1], "site": "ABCDE"[c.IntN(5):][:1]})
	}
}

// A follower matches rows between editions by their visit, and so knows every cell that each has had.
type follower struct{ history, person map[string]string }

func (f follower) see(month int, released, rows []row) {
	for _, r := range rows {
		f.person[r["visit"]] = r["mrn"]
	}
	for _, r := range released {
		f.history[r["visit"]] += fmt.Sprint(month, r["age"], r["sex"], r["site"], ";")
	}
}

// narrowest is the fewest people whose rows came, changed and went alike.
func (f follower) narrowest() int {
	alike, fewest := map[string][]row{}, len(f.person)
	for visit, history := range f.history {
		alike[history] = append(alike[history], row{"mrn": f.person[visit]})
	}
	for _, rows := range alike {
		fewest = min(fewest, distinct(rows, "mrn"))
	}
	return fewest
}

func TestAYearOfEditionsStaysUseful(t *testing.T) {
	for name, change := range map[string][2]int{"withdrawals": {}, "return visits": {120, 0}, "birthdays": {0, 200}} {
		for _, mode := range []string{"", "only_new = true\n"} {
			c, p, book := &town{Rand: rand.New(rand.NewPCG(7, 7))}, planOf(plan.Cohort, mode+monthly), ledger.New()
			f, rows, lost := follower{map[string]string{}, map[string]string{}}, 0.0, 0.0
			c.month(2000, 0, 0, 0, 0)
			for month := range 13 {
				if month > 0 {
					c.month(100, 3, change[0], change[1], 0)
				}
				made := Must(Make(t.Context(), p, tableOf(p, c.rows), Publisher{Ledger: book}))
				book.Entries = append(book.Entries, made.Entry)
				if f.see(month, parseCSV(made.CSV), c.rows); mode == "" {
					rows, lost = 0, 0
				}
				rows, lost = rows+float64(made.Summary.Rows), lost+float64(made.Summary.Rows)*made.Summary.Loss
			}
			lacking := slices.DeleteFunc(slices.Clone(c.rows), func(r row) bool { return f.history[r["visit"]] != "" })
			if len(lacking) > 0 || lost/rows > 0.15 || rows < 0.87*float64(len(c.rows)) || f.narrowest() < 11 || mode != "" && int(rows) != len(f.history) {
				t.Errorf("%s%s: %v rows of %d at a loss of %.3f, %d never released, and %d people alike", mode, name, rows, len(c.rows), lost/rows, len(lacking), f.narrowest())
			}
		}
	}
}

func TestNoComparisonOfEditionsNarrowsAnyoneBelowK(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		c, book := &town{Rand: rand.New(rand.NewPCG(rapid.Uint64().Draw(rt, "seed"), 0))}, ledger.New()
		f, some := follower{map[string]string{}, map[string]string{}}, func(most int) int { return rapid.IntRange(0, most).Draw(rt, "some") }
		c.month(60, 0, 0, 0, 0)
		for month := range 6 {
			c.month(some(8), some(3), some(10), some(20), some(2))
			p := planOf(plan.Cohort, monthly)
			p.K, p.OnlyNew = 3+some(1)*some(6), some(3) == 0
			if some(4) == 0 {
				p.Cohort.Where = map[string][]string{"sex": {"F"}}
			}
			released, err := try(t, p, c.rows, book)
			if err != nil && !errors.Is(err, ErrOverlap) {
				rt.Fatal(err)
			}
			if withTruth(rt, released, c.rows); len(released) > 0 {
				if f.see(month, released, c.rows); f.narrowest() < 3 {
					rt.Fatalf("in month %d, %d people are alike", month, f.narrowest())
				}
			}
		}
	})
}

func TestAReturnVisitThatCouldBeTiedToTheFirstStaysOut(t *testing.T) {
	p, first := planOf(plan.Cohort, "k = 5\ncolumns = ["+ageAndSex+", {name = 'visit', role = 'keep'}, {name = 'badge', role = 'keep'}]"), clinic(0, 40)
	for badge, want := range map[string]int{"mrn": 40, "sex": 50} {
		book, second := ledger.New(), slices.Concat(first, clinic(0, 10))
		for i, r := range second {
			r["badge"], r["visit"] = r[badge], fmt.Sprint("v", i)
		}
		Must(try(t, p, first, book))
		if released := Must(try(t, p, second, book)); len(released) != want {
			t.Errorf("with each person's %s kept, %d rows go out", badge, len(released))
		}
	}
}

func TestNewcomersWhoAllHaveOneDiagnosisWait(t *testing.T) {
	p, book, rows := planOf(plan.Cohort, "k = 5\ncolumns = ["+ageAndSex+", {name = 'diagnosis', role = 'sensitive', l = 2}]"), ledger.New(), clinic(0, 46)
	for _, r := range rows[40:] {
		r["diagnosis"] = "rare"
	}
	Must(try(t, p, rows[:40], book))
	if released := Must(try(t, p, rows, book)); len(released) != 40 {
		t.Errorf("the difference of the editions is %d rows of one diagnosis", len(released)-40)
	}
}

func TestALedgerOfTheFirstVersionStillProtects(t *testing.T) {
	// Two classes of three, whose ids were written with a point. The fourth person had two rows.
	costs, book := [][]float64{{10}, {20}, {30}, {40, 50}, {60}, {70}}, ledger.New()
	layer, rows := ledger.Layer{Counted: true, Columns: []string{"age", "cost"}, Cells: make([]ledger.Cell, 2)}, []row(nil)
	for person, own := range costs {
		cell := &layer.Cells[person/3]
		if cell.People = append(cell.People, book.Token(fmt.Sprint(person+1, ".0"))); cell.Values == nil {
			cell.Values = make([][]uint32, 2)
		}
		cell.Values[0], cell.Values[1] = append(cell.Values[0], 1), append(cell.Values[1], ledger.DigestNumber((own[0]+own[len(own)-1])/2))
		for _, cost := range own {
			rows = append(rows, row{"mrn": fmt.Sprint(person + 1), "age": fmt.Sprint(30 + person%3*20), "cost": fmt.Sprint(cost)})
		}
	}
	book.Entries = []ledger.Entry{{Release: rings.NewID(), K: 3, Cohort: true, Layers: []ledger.Layer{layer}}}
	p := planOf(plan.Cohort, "k = 3\ncolumns = [{name = 'age', role = 'quasi'}, {name = 'cost', role = 'keep'}]")
	released := func(rows []row) string {
		var costs []string
		for _, r := range Must(try(t, p, rows, book)) {
			costs = append(costs, r["cost"])
		}
		return strings.Join(slices.Sorted(slices.Values(costs)), " ")
	}
	if got := released(append(slices.Clone(rows[1:]), row{"mrn": "4", "age": "30", "cost": "99"})); got != "40 50 60 70" {
		t.Errorf("with one person gone and one more visit: %s", got)
	}
	if got := released(rows); got != "10 20 30 40 50 60 70" {
		t.Errorf("with everyone back: %s", got)
	}
	book.Entries[2].Release = rings.NewID()
	if _, err := try(t, p, rows[1:6], book); !errors.Is(err, ErrOverlap) || !strings.Contains(fault.Explain(err), book.Entries[2].Release.String()) {
		t.Errorf("with one gone from each class: %s", fault.Explain(err))
	}
}

func TestAColumnThatIsMostlyGoneIsWarnedOfAndNotChartedAsShares(t *testing.T) {
	rows := clinic(0, 12)
	rows[0]["sex"] = "O"
	p := planOf(plan.Cohort, "columns = [{name = 'sex', role = 'quasi'}]")
	made := Must(Make(t.Context(), p, tableOf(p, rows), Publisher{}))
	if bars := made.headlineCharts()[0].Bars; len(bars) != 1 || bars[0].Label != "F|M|O" || !strings.Contains(string(Must(made.Review())), "sex is mostly gone") {
		t.Errorf("the bars are %v, and the notes %q", bars, made.Summary.Notes)
	}
}

func TestASmallCorrectionDoesNotShowWhoseRowItIs(t *testing.T) {
	p, book, rows := planOf(plan.Cohort, "k = 5\ncolumns = ["+ageAndSex+", {name = 'cost', role = 'keep'}]"), ledger.New(), clinic(0, 40)
	for _, cost := range []string{"1234567", "1234568"} {
		rows[0]["cost"] = cost
		if released := Must(try(t, p, rows, book)); len(book.Entries) == 2 && len(released) > 35 {
			t.Errorf("%d rows went out, of which one has changed", len(released))
		}
	}
}
