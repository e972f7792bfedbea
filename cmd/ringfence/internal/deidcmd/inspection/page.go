package inspection

import (
	"cmp"
	_ "embed" // for the page
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	//go:embed page.html
	pageText string
	page     = sync.OnceValue(func() *template.Template { return template.Must(template.New("").Parse(pageText)) })
)

// A Run is what a dry run adds to the page.
type Run struct {
	// Outcome says how many files would be released, held and refused, and under what profile.
	Outcome string
	// Costs are sentences on what analysis the profile costs.
	Costs []string
}

type (
	valueView struct {
		Text  string
		Files int
	}
	attributeView struct {
		Name   string
		Values []valueView
	}
	sectionView struct {
		Title, About string
		Open         bool
		Attributes   []attributeView
	}
	seriesView struct {
		Title    string
		Images   int
		Pictures []picture
	}
)

// Source returns the picture as an address that needs no other file.
func (p picture) Source() template.URL {
	return template.URL("data:image/jpeg;base64," + base64.StdEncoding.EncodeToString(p.jpeg)) //nolint:gosec // It is a JPEG file that we encoded.
}

// Files returns how many files were read.
func (s *Sheet) Files() int { return s.files }

// Costs returns what the files themselves show to be impossible.
func (s *Sheet) Costs() []string {
	if s.withoutSUV == 0 {
		return nil
	}
	return []string{fmt.Sprintf("SUV cannot be computed: the weight, the dose or the time of injection is missing from %d of the PET images", s.withoutSUV)}
}

// WriteHTML writes the page, once every file has been added.
func (s *Sheet) WriteHTML(w io.Writer, run Run) error {
	slices.Sort(s.others)
	var shown, images int
	var all []seriesView
	for _, uid := range slices.Sorted(maps.Keys(s.series)) {
		one := s.series[uid]
		slices.SortFunc(one.pictures, func(a, b picture) int { return cmp.Or(cmp.Compare(a.number, b.number), cmp.Compare(a.Name, b.Name)) })
		all, shown, images = append(all, seriesView{one.title, one.images, one.pictures}), shown+len(one.pictures), images+one.images
	}
	slices.SortStableFunc(all, func(a, b seriesView) int { return cmp.Compare(a.Title, b.Title) })
	return fault.Wrap(page().Execute(w, map[string]any{
		"Run": run, "Files": s.files, "Identified": s.identified, "Distinct": s.distinct, "Unlisted": s.unlisted, "Others": s.others,
		"Sections": s.sections(), "Series": all, "Shown": shown, "Images": images, "Undrawn": s.undrawn,
	}), "write the page")
}

func (s *Sheet) sections() []sectionView {
	sections := []sectionView{
		words:       {Title: "Text", About: "The rarest value of each attribute comes first, since a name is rarely in every file.", Open: true},
		binaryWords: {Title: "Words inside private binary values", About: "From the first 64 KiB of each."},
		dates:       {Title: "Dates, times and ages", About: "None should be a real date, unless the profile keeps dates."},
		identifiers: {Title: "UIDs that may be original", About: "Those of the standard, and those under 2.25, where new ones are made, are left out.", Open: true},
	}
	for _, a := range slices.SortedFunc(maps.Keys(s.values), func(a, b attribute) int { return cmp.Compare(a.name, b.name) }) {
		view := attributeView{Name: a.name}
		for text, files := range s.values[a] {
			view.Values = append(view.Values, valueView{text, files})
		}
		slices.SortFunc(view.Values, func(a, b valueView) int { return cmp.Or(cmp.Compare(a.Files, b.Files), cmp.Compare(a.Text, b.Text)) })
		sections[a.section].Attributes = append(sections[a.section].Attributes, view)
	}
	return slices.DeleteFunc(sections, func(view sectionView) bool { return len(view.Attributes) == 0 })
}
