package release

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/aggregate"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/report"
	"github.com/ringfence/ringfence/internal/disclosure/table"
)

const (
	chartsInCatalog = 4
	chartsInReport  = 60
	notesListed     = 50
)

// report describes the release. Unless it is private, it tells nothing of those who were withheld or of the values before.
func (r *Release) report(private bool) report.Report {
	page := report.Report{
		Title: r.Plan.Title, Description: r.Plan.Description, Credit: r.Plan.Credit, Licence: r.Plan.Licence,
		Kind: r.Plan.Kind, Date: r.date.Format(time.DateOnly), Private: private,
		Facts: []report.Fact{{Value: strconv.Itoa(r.Plan.K), Label: "people at least in every group"}},
	}
	if private && len(r.Summary.Notes) > 0 {
		page.Sections = []report.Section{{Title: "Before you approve", Notes: r.Summary.Notes}}
	}
	if r.Plan.Kind == plan.Cohort {
		r.describeCohort(&page)
	} else {
		r.describeAggregate(&page)
	}
	if r.Plan.ExpertDetermination != "" {
		page.Sections = append(page.Sections, report.Section{Title: "Dates", Text: "They may be finer than years, on an expert's determination: " + r.Plan.ExpertDetermination})
	}
	return page
}

func (r *Release) describeCohort(page *report.Report) {
	people := 0
	for _, size := range r.sizes {
		people += size
	}
	page.Facts = append(page.Facts,
		report.Fact{Value: strconv.Itoa(r.Summary.Rows), Label: fmt.Sprintf("rows, of %d people", slices.Max(r.Evidence.People)+1)},
		report.Fact{Value: percent(1 / float64(r.Summary.Smallest)), Label: "highest risk"},
		report.Fact{Value: percent(float64(len(r.sizes)) / float64(people)), Label: "average risk"},
		report.Fact{Value: percent(r.Summary.Loss), Label: "information lost"})
	protection := report.Section{
		Title: "Class sizes and re-identification risk", Charts: sizeCharts(r.sizes, "Classes"),
		Text: "A class is people who look alike in every generalised column. Risk is the chance that someone who knows " +
			"those columns of a person, and that the person is here, picks the right one of the class.",
	}
	for _, c := range r.Plan.With(plan.Sensitive) {
		if c.L > 0 {
			protection.Notes = append(protection.Notes, fmt.Sprintf("Every class has %d or more values of %s, each from another person.", c.L, c.Name))
		}
		if c.T > 0 {
			protection.Notes = append(protection.Notes, fmt.Sprintf("In every class, %s is within t = %g of the whole.", c.Name, c.T))
		}
	}
	columns := report.Section{Title: "The columns", Text: "Share of rows, by what their cells say."}
	losses := bundle.Chart{Title: "By column"}
	for _, c := range r.Summary.Columns {
		if c.Role == plan.Quasi {
			losses.Bars = append(losses.Bars, bundle.Bar{Label: c.Name, Value: table.Round(c.Loss, 2), Text: percent(c.Loss)})
		}
		before, after := r.before.Column(c.Name), r.Output.Column(c.Name)
		if columns.Notes = append(columns.Notes, c.Name+": "+c.Type+"."); !page.Private {
			columns.Charts = append(columns.Charts, chartOf(c.Name, after, before.Kind))
			continue
		}
		columns.Title = "Each column before and after"
		columns.Charts = append(columns.Charts, chartOf(c.Name+", before", before, before.Kind), chartOf(c.Name+", after", after, before.Kind))
	}
	if r.edition > 1 {
		text := "It repeats the rows of the earlier ones, but for those that shared a class with a row that has since gone or changed."
		if r.Plan.OnlyNew {
			text = "It has only the rows that the earlier ones lack. Add it to them."
		}
		page.Sections = append(page.Sections, report.Section{Title: "Edition " + strconv.Itoa(r.edition), Text: text})
	}
	page.Sections = append(page.Sections, protection, report.Section{
		Title: "Information lost", Charts: []bundle.Chart{losses},
		Text: "The share of a column's other values that a cell also covers, on average. An exact value loses nothing, and * loses all.",
	}, columns)
}

// describeColumns says which type each column got, and warns of what Safe Harbor took or was kept from taking.
func (r *Release) describeColumns(from source) {
	for _, column := range from.Columns {
		declared := r.Plan.Column(column.Name)
		r.Summary.Columns = append(r.Summary.Columns, ColumnSummary{
			Name: column.Name, Role: declared.Role, Type: typeName(declared, column, from.cutToYears[column.Name]),
		})
		hidden := 0
		for row := 0; row < from.Len() && declared.SafeHarborType() == plan.ZIP; row++ {
			if column.Cell(row) == table.Any {
				hidden++
			}
		}
		if 2*hidden > from.Len() {
			r.note("%s is mostly gone: %d of %d rows have no US ZIP code, or one of a sparse area, and read *.", column.Name, hidden, from.Len())
		}
		if byName := (plan.Column{Name: declared.Name}).SafeHarborType(); byName != "" && byName != declared.SafeHarborType() {
			r.note("%s has the name of a column of the type %s. As a %s, it does not get that rule of Safe Harbor.", column.Name, byName, declared.Type)
		}
	}
	if r.Plan.ExpertDetermination != "" {
		r.note("Dates are not cut to years, on an expert's determination: %s", r.Plan.ExpertDetermination)
	}
}

func (r *Release) describeAggregate(page *report.Report) {
	// The true sizes would undo the noise.
	sizes := r.sizes
	if !page.Private {
		sizes = nil
		for _, row := range r.figures {
			if row.Statistic == plan.Count {
				sizes = append(sizes, int(row.Value))
			}
		}
	}
	page.Facts = append(page.Facts, report.Fact{Value: strconv.Itoa(r.Summary.Rows), Label: fmt.Sprintf("figures, on %d groups", len(sizes))})
	method := "Every figure carries noise, which hides any one person and is the same whenever the same people and values are asked about. " +
		"Groups of fewer than k people are left out."
	if r.Plan.Epsilon > 0 {
		page.Facts[0].Label = "people at least in every group, by its noisy count"
		page.Facts = append(page.Facts, report.Fact{Value: table.Format(r.Plan.Epsilon), Label: "epsilon of differential privacy"})
		method = "The figures are differentially private for a person. Groups whose noisy count is under k are left out."
	}
	notes := []string{r.marginMeaning(), "A total covers everyone, so the groups do not add up to it."}
	for _, c := range r.Plan.With(plan.Measure) {
		if len(c.Bounds) > 0 {
			notes = append(notes, fmt.Sprintf("A person's %s counts as no less than %s and no more than %s.", c.Name, table.Format(c.Bounds[0]), table.Format(c.Bounds[1])))
		}
	}
	page.Sections = append(page.Sections,
		report.Section{Title: "The figures", Charts: r.figureCharts(), Text: "Each person counts once in a group, at the mean of their rows."},
		report.Section{Title: "Noise and margins of error", Text: method, Notes: notes})
	if !page.Private {
		return
	}
	page.Facts = append(page.Facts, report.Fact{Value: percent(r.Summary.Loss), Label: "of the figures are left out"})
	if b := r.Summary.Budget; b != nil {
		page.Facts = append(page.Facts, report.Fact{Value: table.Format(b.Left), Label: "of the budget of " + table.Format(b.Total) + " is left after it"})
	}
	page.Sections = append(page.Sections, report.Section{Title: "True group sizes", Charts: sizeCharts(sizes, "Groups")[:1]})
	before := report.Section{Title: "Each column before", Text: "Share of all the cohort's rows, those of withheld groups too."}
	for _, column := range r.before.Columns {
		before.Charts = append(before.Charts, chartOf(column.Name, column, column.Kind))
	}
	page.Sections = append(page.Sections, before)
}

// headlineCharts are those that the catalog shows.
func (r *Release) headlineCharts() []bundle.Chart {
	charts := r.figureCharts()
	for _, c := range r.before.Columns {
		if r.Plan.Kind == plan.Cohort && len(charts) < chartsInCatalog {
			charts = append(charts, chartOf(c.Name, r.Output.Column(c.Name), c.Kind))
		}
	}
	return charts[:min(len(charts), chartsInCatalog)]
}

func (r *Release) figureCharts() (charts []bundle.Chart) {
	places := map[string]int{}
	for _, row := range r.figures {
		if row.Statistic == plan.Total || row.Statistic == plan.Percent {
			continue
		}
		title := row.Table + ": " + figureName(row)
		place, known := places[title]
		if !known && len(charts) < chartsInReport {
			place, known, charts = len(charts), true, append(charts, bundle.Chart{Title: title})
			places[title] = place
		}
		if known && len(charts[place].Bars) < barsInChart*2 {
			text := table.Format(row.Value) + " ± " + table.Format(row.Margin)
			charts[place].Bars = append(charts[place].Bars, bundle.Bar{Label: groupName(row), Value: row.Value, Text: text})
		}
	}
	return charts
}

func figureName(row aggregate.Row) string {
	if row.Measure == "" {
		return "people"
	}
	return row.Statistic + " of " + row.Measure
}

func groupName(row aggregate.Row) string {
	var parts []string
	for _, name := range row.Group {
		parts = append(parts, cmp.Or(name, missing))
	}
	if row.Point != "" {
		parts = append(parts, row.Point)
	}
	return cmp.Or(strings.Join(parts, ", "), "everyone")
}

func omissionNotes(withheld []aggregate.Row) (notes []string) {
	for _, omission := range withheld[:min(len(withheld), notesListed)] {
		notes = append(notes, fmt.Sprintf("Withheld from %s: %s (%s): fewer than k people.", omission.Table, figureName(omission), groupName(omission)))
	}
	if more := len(withheld) - len(notes); more > 0 {
		notes = append(notes, fmt.Sprintf("%d more figures are withheld.", more))
	}
	return notes
}

// sizeCharts counts the groups, and the people at each risk, in bands of size that double.
func sizeCharts(sizes []int, noun string) []bundle.Chart {
	groups, risks := bundle.Chart{Title: noun + ", by their people"}, bundle.Chart{Title: "People, by their risk"}
	sizes = slices.Sorted(slices.Values(sizes))
	everyone := 0
	for _, size := range sizes {
		everyone += size
	}
	for least, width := sizes[0], 1; len(sizes) > 0; least, width = least+width, 2*width {
		end, _ := slices.BinarySearch(sizes, least+width)
		if end == 0 {
			continue
		}
		people, label := 0, strconv.Itoa(least)
		for _, size := range sizes[:end] {
			people += size
		}
		if sizes = sizes[end:]; width > 1 {
			label += " to " + strconv.Itoa(least+width-1)
		}
		share := float64(people) / float64(everyone)
		groups.Bars = append(groups.Bars, bundle.Bar{Label: label, Value: float64(end), Text: strconv.Itoa(end)})
		risks.Bars = append(risks.Bars, bundle.Bar{Label: "up to " + percent(1/float64(max(1, least))), Value: share, Text: percent(share)})
	}
	return []bundle.Chart{groups, risks}
}

func percent(share float64) string { return strconv.FormatFloat(100*share, 'f', 1, 64) + "%" }
