package release

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/cohort"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// adjustments bounds how often classes are withheld for an exact aggregate, and the rest built again.
const adjustments = 12

// An edition is a cohort on its way past the ledger.
type edition struct {
	*Release
	matching
	ledger *ledger.Ledger
	// barred marks the rows that may not go out, whatever their class.
	barred []bool
	// screenedFor names an exact aggregate that rows were barred for.
	screenedFor string
	// repeats says that there is nothing new, so that the last edition's rows go out again.
	repeats bool
}

// classesBeside returns classes that can stand beside the earlier releases, as rows of from, and the problem that they solve.
func (r *Release) classesBeside(ctx context.Context, from source, earlier *ledger.Ledger) (solution, error) {
	e := edition{Release: r, matching: match(r.Plan, from, earlier), ledger: earlier}
	var ties []string
	e.barred, ties = e.tied(r.Plan.K)
	e.repeats = r.Plan.OnlyNew && !slices.ContainsFunc(e.was, func(old *ledger.Row) bool { return old == nil || old.Edition == 0 })
	against := e.history.Latest
	for range adjustments {
		rows, bundles, err := e.bundles(ctx)
		if err != nil {
			return solution{}, err
		}
		if len(rows) == 0 {
			break
		}
		s, err := e.solve(ctx, rows, bundles)
		if len(rows) < from.Len() && isTooSmall(err) {
			break
		} else if err != nil {
			return s, err
		}
		if name := e.screen(s.classes); name != "" {
			against, e.screenedFor = name, name
			continue
		}
		r.Entry.Layers = []ledger.Layer{e.layer(s.classes)}
		e.report(rows, ties)
		return s, nil
	}
	return solution{}, ErrOverlap.About(against)
}

func isTooSmall(err error) bool {
	return errors.Is(err, cohort.ErrTooFew) || errors.Is(err, cohort.ErrTooAlike)
}

// solve lets the rows that are published, now or before, set the ends of ranges. One that waits must leave no trace.
func (e *edition) solve(ctx context.Context, rows, bundles []int32) (solution, error) {
	public := slices.DeleteFunc(table.Count(e.from.Len()), func(row int32) bool {
		_, isShown := slices.BinarySearch(rows, row)
		return !isShown && e.was[row] == nil
	})
	return e.solveAmong(ctx, e.from, public, rows, bundles)
}

// bundles returns the rows that can go out, in order, and for each a number that it shares with those that must be in its class.
func (e *edition) bundles(ctx context.Context) (rows, bundles []int32, err error) {
	shown, bundleOf, next := map[*ledger.Row]bool{}, make([]int32, len(e.was)), int32(1)
	var fresh []int32
	for row, old := range e.was {
		switch {
		case e.barred[row]:
		case old == nil:
			fresh = append(fresh, int32(row))
		case !e.Plan.OnlyNew || old.Edition == 0 || e.repeats && old.Edition == e.history.Editions:
			shown[old] = true
		}
	}
	// A part of a block might lack the variety that l and t ask for.
	e.history.Narrow(shown, e.Plan.K, len(e.Plan.With(plan.Sensitive)) > 0)
	for row, old := range e.was {
		if shown[old] {
			bundleOf[row], next = old.Block, max(next, old.Block+1)
		}
	}
	people := make([]int32, len(fresh))
	for i, row := range fresh {
		people[i] = e.from.people[row]
	}
	if len(fresh) == len(e.was) {
		return fresh, people, nil
	}
	// New rows get classes of their own, or a class that grew by one would show whose it was.
	if len(fresh) > 0 {
		s, err := e.solve(ctx, fresh, people)
		if err != nil && !isTooSmall(err) {
			return nil, nil, err
		}
		for class, rows := range s.classes {
			for _, row := range rows {
				bundleOf[row] = next + int32(class)
			}
		}
	}
	for row, bundle := range bundleOf {
		if bundle != 0 {
			rows, bundles = append(rows, int32(row)), append(bundles, bundle)
		}
	}
	return rows, bundles, nil
}

// screen bars the classes that an aggregate from before there was noise would expose, and names one such aggregate.
func (e *edition) screen(classes [][]int32) (name string) {
	exact := slices.DeleteFunc(slices.Clone(e.ledger.Entries), func(entry ledger.Entry) bool { return entry.Cohort || entry.Noisy })
	if len(exact) == 0 {
		return ""
	}
	layer := ledger.Layer{Counted: true, Columns: e.columns}
	for _, rows := range classes {
		cell := ledger.Cell{Values: make([][]uint32, len(e.columns))}
		for _, own := range e.from.byPerson(rows) {
			cell.People = append(cell.People, e.from.tokens[e.from.people[own[0]]])
			for i, column := range e.from.Columns {
				cell.Values[i] = append(cell.Values[i], digest(column, own))
			}
		}
		layer.Cells = append(layer.Cells, cell)
	}
	for class, withheld := range ledger.Screen(layer, e.Plan.K, exact) {
		for i := 0; withheld && i < len(classes[class]); i++ {
			e.barred[classes[class][i]] = true
		}
		if withheld && name == "" {
			culprit := slices.IndexFunc(exact, func(entry ledger.Entry) bool {
				return slices.Contains(ledger.Screen(layer, e.Plan.K, []ledger.Entry{entry}), true)
			})
			name = exact[max(0, culprit)].Name()
		}
	}
	return name
}

func (e *edition) layer(classes [][]int32) ledger.Layer {
	layer := ledger.Layer{Counted: true, Columns: e.columns}
	for _, rows := range classes {
		cell := ledger.Cell{Values: make([][]uint32, len(e.columns))}
		for _, row := range rows {
			id := e.ledger.NewRowID(row, e.was[row] != nil)
			if old := e.was[row]; old != nil && old.ID != 0 {
				id = old.ID
			}
			cell.People, cell.Rows = append(cell.People, e.from.tokens[e.from.people[row]]), append(cell.Rows, id)
			for i := range e.columns {
				cell.Values[i] = append(cell.Values[i], e.digestOf(i, row))
			}
		}
		layer.Cells = append(layer.Cells, cell)
	}
	return layer
}

// report says how much of the cohort a researcher has, and why the rest is not here.
func (e *edition) report(rows []int32, ties []string) {
	here, anywhere, everyone := map[ledger.Token]bool{}, map[ledger.Token]bool{}, len(e.from.tokens)
	barred, waiting, leftOut := 0, 0, 0
	for row, old := range e.was {
		person := e.from.tokens[e.from.people[row]]
		switch _, isShown := slices.BinarySearch(rows, int32(row)); {
		case isShown:
			here[person], anywhere[person] = true, true
		case e.barred[row]:
			barred++
		case old == nil:
			waiting++
		case !e.Plan.OnlyNew || old.Edition == 0:
			leftOut++
		}
		if !anywhere[person] && slices.ContainsFunc(e.history.Of[person], func(old *ledger.Row) bool { return old.Edition > 0 }) {
			anywhere[person] = true
		}
	}
	e.edition = e.history.Editions + 1
	share := func(people map[ledger.Token]bool) string { return percent(float64(len(people)) / float64(everyone)) }
	switch {
	case e.repeats:
		e.edition--
		e.note("Nothing is new. These are the rows of edition %d again, so do not add them twice.", e.edition)
	case e.edition > 1:
		e.note("This is edition %d. With the earlier ones, a researcher has %d of the %d people (%s). This file alone has %d (%s).",
			e.edition, len(anywhere), everyone, share(anywhere), len(here), share(here))
	}
	if leftOut > 0 {
		e.note("%d rows are withheld: others of their class in an earlier release have left or changed, and would stand out without them. "+
			"A series that is made with only_new loses no one in this way.", leftOut)
	}
	if waiting > 0 {
		e.note("%d new rows wait. They go out once they can be in a class of k people whose rows are all new.", waiting)
	}
	var causes []string
	for _, name := range ties {
		causes = append(causes, "they repeat a rare value of "+name+" from their person's earlier rows, which would tie two classes together")
	}
	if slices.Contains(e.unplaced, true) {
		causes = append(causes, "their person's values have changed since a release from before the ledger told rows apart")
	}
	if e.screenedFor != "" {
		causes = append(causes, "beside the exact figures of "+e.screenedFor+", they would single out fewer than k people")
	}
	if barred > 0 {
		e.note("%d rows stay out, because %s.", barred, strings.Join(causes, ", or "))
	}
}

func columnKeys(from source) (keys []string) {
	for _, name := range from.Header() {
		keys = append(keys, spreadsheet.Key(name))
	}
	return keys
}
