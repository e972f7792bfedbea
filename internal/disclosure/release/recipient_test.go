package release

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/disclosure/cohort"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

// Each test plays a recipient. Where it can, it first shows that the same reasoning works without the guard.

const (
	ageAndSex = "{name = 'age', role = 'quasi'}, {name = 'sex', role = 'quasi'}"
	byWard    = `columns = [{name = 'ward', role = 'group'}, {name = 'cost', role = 'measure'}]
tables = [{name = 'wards', by = ['ward'], statistics = ['mean']}]
`
)

// candidates are the rows that someone who knows the target's age and sex cannot rule out.
func candidates(released []row, target row) []row {
	return slices.DeleteFunc(slices.Clone(released), func(r row) bool { return !covers(r["age"], target["age"]) || !covers(r["sex"], target["sex"]) })
}

func TestOnePatientWithManyRowsIsNotACrowd(t *testing.T) {
	rows := clinic(0, 30)
	target := row{"mrn": "frequent", "age": "89", "sex": "F", "ward": "west", "cost": "90000"}
	for visit := range 200 {
		r := maps.Clone(target)
		r["visit"], r["diagnosis"] = fmt.Sprint("own", visit), fmt.Sprint("rare", visit)
		rows = append(rows, r)
	}
	// others is the fewest other people in any class that could be the patient's.
	others := func(p plan.Plan) int {
		fewest := len(rows)
		for _, class := range classesOf(candidates(Must(try(t, p, rows, nil)), target), "age", "sex") {
			fewest = min(fewest, len(slices.DeleteFunc(class, func(r row) bool { return strings.HasPrefix(r["visit"], "own") })))
		}
		return fewest
	}
	p := planOf(plan.Cohort, "k = 5\ncolumns = ["+ageAndSex+", {name = 'visit', role = 'keep'}]")
	if people := others(p); people < 4 {
		t.Errorf("the patient hides among %d others", people)
	}
	if p.Cohort.MaxRows = 2; len(Must(try(t, p, rows, nil))) != 32 {
		t.Error("max_rows let more rows through")
	}
	if p.Cohort = (plan.Source{}); others(p) != 0 {
		t.Error("counting rows should have left the patient alone")
	}

	// Nor are one patient's many diagnoses a variety, or their many rows a group.
	diverse := planOf(plan.Cohort, "k = 5\ncolumns = ["+ageAndSex+", {name = 'diagnosis', role = 'sensitive', l = 5}]")
	if _, err := try(t, diverse, rows, nil); !errors.Is(err, cohort.ErrTooAlike) {
		t.Errorf("three diagnoses and one patient's gave %v", err)
	}
	if _, shown := figure(Must(try(t, planOf(plan.Aggregate, "k = 5\n"+byWard), rows, nil)), row{"ward": "west"}); shown {
		t.Error("a ward of one patient is shown")
	}
}

func TestTheSameCohortAtAnotherKCannotBeCrossedWithTheFirst(t *testing.T) {
	rows := clinic(0, 120)
	// The costs are kept, so the recipient can match rows between the two files.
	for i, r := range rows {
		r["cost"] = strconv.Itoa(i)
	}
	narrowest := func(book *ledger.Ledger, ks ...int) int {
		both := map[string]row{}
		for _, k := range ks {
			for _, r := range Must(try(t, planOf(plan.Cohort, fmt.Sprintf("k = %d\ncolumns = [%s, {name = 'cost', role = 'keep'}]", k, ageAndSex)), rows, book)) {
				both[r["cost"]] = row{"cells": both[r["cost"]]["cells"] + r["age"] + r["sex"]}
			}
		}
		fewest := len(both)
		for _, class := range classesOf(slices.Collect(maps.Values(both)), "cells") {
			fewest = min(fewest, len(class))
		}
		return fewest
	}
	if narrowest(nil, 5, 7) >= 5 {
		t.Fatal("without a ledger, crossing them should work")
	}
	if up, down := narrowest(ledger.New(), 5, 7), narrowest(ledger.New(), 7, 5); up < 5 || down < 7 {
		t.Errorf("crossing them leaves %d and %d people", up, down)
	}
}

func TestOneMorePatientDoesNotShowInASecondCohort(t *testing.T) {
	p, first := planOf(plan.Cohort, "k = 5\ncolumns = ["+ageAndSex+", {name = 'diagnosis', role = 'keep'}]"), clinic(0, 60)
	// difference counts the diagnoses that are in one file and not in the other.
	difference := func(book *ledger.Ledger, second []row) (rows int) {
		before, after := classesOf(Must(try(t, p, first, book)), "diagnosis"), classesOf(Must(try(t, p, second, book)), "diagnosis")
		for diagnosis := range classesOf(slices.Concat(first, second), "diagnosis") {
			rows += max(len(after[diagnosis])-len(before[diagnosis]), len(before[diagnosis])-len(after[diagnosis]))
		}
		return rows
	}
	for name, second := range map[string][]row{"one more": clinic(0, 61), "one fewer": clinic(0, 59), "one more visit": slices.Concat(first, first[:1])} {
		if rows := difference(nil, second); rows != 1 {
			t.Fatalf("%s, without a ledger: %d", name, rows)
		}
		if rows := difference(ledger.New(), second); rows > 0 && rows < 5 {
			t.Errorf("%s: the files differ by %d rows", name, rows)
		}
	}
	if rows := difference(ledger.New(), clinic(0, 65)); rows != 5 {
		t.Errorf("k more patients should all be released, and %d were", rows)
	}
}

func TestNoClassGivesItsSensitiveValueAway(t *testing.T) {
	rows := clinic(0, 90)
	for _, r := range rows {
		if r.number("age") >= 65 {
			r["diagnosis"] = "dementia"
		}
	}
	// surest is how likely the likeliest diagnosis of any class is.
	surest := func(diagnosis string) (share float64) {
		released := Must(try(t, planOf(plan.Cohort, "k = 4\ncolumns = ["+ageAndSex+", {name = 'diagnosis', "+diagnosis+"}]"), rows, nil))
		for _, class := range classesOf(released, "age", "sex") {
			for _, same := range classesOf(class, "diagnosis") {
				share = max(share, float64(len(same))/float64(len(class)))
			}
		}
		return share
	}
	if kept, diverse, near := surest("role = 'keep'"), surest("role = 'sensitive', l = 2"), surest("role = 'sensitive', t = 0.2"); kept != 1 || diverse == 1 || near > 0.55 {
		t.Errorf("the recipient can be %v sure without a rule, %v with l and %v with t", kept, diverse, near)
	}
}

func TestNoFigureIsOnePersonsValue(t *testing.T) {
	rows := clinic(0, 40)
	rows[0]["cost"], rows[1]["cost"] = "777000", "3"
	released := Must(try(t, planOf(plan.Aggregate, `k = 5
columns = [{name = 'ward', role = 'group'}, {name = 'cost', role = 'measure'}]
tables = [{name = 'wards', by = ['ward'], statistics = ['mean', 'quantiles', 'histogram'], quantiles = [0.001, 0.5, 0.999]}]`), rows, nil))
	for cells, want := range map[[3]string]bool{
		{"north", "quantile", "0.5"}:   true,
		{"north", "quantile", "0.999"}: false, {"south", "quantile", "0.001"}: false,
	} {
		if _, shown := figure(released, row{"ward": cells[0], "statistic": cells[1], "point": cells[2]}); shown != want {
			t.Errorf("%v: shown is %v", cells, shown)
		}
	}
	// The noise in the north's sum is larger than its largest cost, and that in its median is not.
	for _, r := range classesOf(released, "ward")["north\x00"] {
		if margin := r.number("margin_of_error"); r["statistic"] == "mean" && 20*margin < 2*777000 || r["statistic"] == "quantile" && margin > 100 {
			t.Errorf("got %v", r)
		}
	}
	bins := classesOf(released, "ward", "statistic")["north\x00histogram\x00"]
	if len(bins) < 2 || !strings.HasPrefix(bins[0]["point"], "under 10") || !strings.HasSuffix(bins[len(bins)-1]["point"], " and over") {
		t.Errorf("the histogram is %v", bins)
	}
}
