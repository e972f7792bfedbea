package release

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

func TestTheStatisticsThatEveryTableHasMayBeListed(t *testing.T) {
	rows := clinic(0, 60)
	want := Must(try(t, planOf(plan.Aggregate, byWard), rows, nil))
	got := Must(try(t, planOf(plan.Aggregate, strings.Replace(byWard, "['mean']", "['count', 'total', 'percent', 'mean']", 1)), rows, nil))
	if distinct(got, "statistic") != 4 || fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestSafeHarborHoldsInEveryRoleAndInFilters(t *testing.T) {
	old := strconv.Itoa(time.Now().Year()-95) + "-06-01"
	var rows []row
	for i, values := range [][3]string{{"97", "02138", old}, {"104", "2139", old}, {"045Y", "03601-1234", "1980-02-03"}, {"45", "SW1A", "1980-02-03"}} {
		rows = append(rows, row{"mrn": strconv.Itoa(i + 1), "PatientAge": values[0], "home_zip": values[1], "DOB": values[2], "all": "x"})
	}
	pooled := "[0, " + strconv.Itoa(time.Now().Year()-90) + "]"
	for _, role := range []string{"quasi", "keep"} {
		p := planOf(plan.Cohort, fmt.Sprintf(`k = 2
columns = [{name = 'all', role = 'quasi'}, {name = 'PatientAge', role = %q}, {name = 'home_zip', role = %[1]q}, {name = 'DOB', role = %[1]q}]`, role))
		classes := classesOf(Must(try(t, p, rows, nil)), "PatientAge", "home_zip", "DOB")
		if len(classes["[90, 150]\x00[02100, 02199]\x00"+pooled+"\x00"]) != 2 || len(classes["45\x00*\x001980\x00"]) != 2 {
			t.Errorf("as %s: %v", role, classes)
		}
		for ages, want := range map[string]int{"[95, 110]": 0, "[60, 110]": 2} {
			p.Cohort.Where = map[string][]string{"PatientAge": {ages}}
			if released, _ := try(t, p, rows, nil); len(released) != want {
				t.Errorf("ages %s gave %v", ages, released)
			}
		}
	}
}

func TestBinsCannotPartTheAgesOver89(t *testing.T) {
	released := Must(try(t, planOf(plan.Aggregate, "columns = [{name = 'age', role = 'group', bins = [50, 95]}]\ntables = [{name = 'all', by = ['age']}]"), clinic(0, 60), nil))
	if _, shown := figure(released, row{"age": "50 and over"}); !shown {
		t.Errorf("got %v", released)
	}
}

func TestOnlyTheApproverSeesWhatWasThereBefore(t *testing.T) {
	lines := append(slices.Repeat([][]string{{"<b>north</b>"}}, 6), []string{"secret ward"})
	for kind, rest := range map[string]string{
		plan.Aggregate: "columns = [{name = 'ward', role = 'group'}]\ntables = [{name = 'all', by = ['ward']}]",
		plan.Cohort:    "columns = [{name = 'ward', role = 'quasi', levels = [['<b>north</b>', 'any ward'], ['secret ward', 'any ward']]}]",
	} {
		p := planOf(kind, "k = 3\n"+rest)
		p.Cohort.Subject = ""
		made := Must(Make(t.Context(), p, table.New([]string{"ward"}, lines), Publisher{Key: noise.NewKey("test")}))
		files, review := Must(made.Files(rings.NewID())), Must(made.Review())
		for name, content := range files {
			if bytes.Contains(content, []byte("secret")) {
				t.Errorf("%s: %s names what was hidden", kind, name)
			}
		}
		if !bytes.Contains(review, []byte("ward, before")) && !bytes.Contains(review, []byte("secret ward")) {
			t.Errorf("%s: the approver does not see it", kind)
		}
		if page := slices.Concat(review, files[bundle.Report]); bytes.Contains(page, []byte("<b>north")) || !bytes.Contains(page, []byte("&lt;b&gt;north")) {
			t.Errorf("%s: a cell did not stay text", kind)
		}
	}
}

func TestAFilterSeesWholeDatesAndTheCohortOnlyYears(t *testing.T) {
	rows := clinic(0, 24)
	for i, r := range rows {
		r["seen"] = fmt.Sprintf("%d-%02d-15", 2023+i/12, 1+i%12)
	}
	p := planOf(plan.Cohort, "k = 2\ncolumns = [{name = 'seen', role = 'quasi', levels = [['2024-01-15', '2024-01']]}]")
	for filter, want := range map[string]int{"2024": 12, "[2024-03-01, 2024-06-30]": 4} {
		p.Cohort.Where = map[string][]string{"seen": {filter}}
		if released := Must(try(t, p, rows, nil)); len(classesOf(released, "seen")["2024\x00"]) != want || len(released) != want {
			t.Errorf("%s gave %v", filter, released)
		}
	}
}
