// Package report draws a release's report and the catalog of releases. A page is
// one file, with no script, that loads nothing.
package report

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"html/template"
	"strconv"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
)

var (
	//go:embed *.html
	templates embed.FS
	//go:embed style.css
	style string
)

// Policy is the Content-Security-Policy that each page carries. It admits the page's own style and nothing else.
func Policy() string {
	sum := sha256.Sum256([]byte(style))
	return "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'; base-uri 'none'; form-action 'none'"
}

// ServedPolicy is the header for a report of any age, whose own policy then narrows it to its style.
const ServedPolicy = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// A Report describes one release.
type Report struct {
	Title, Description, Credit, Licence, Kind, Date string
	// Private marks the approver's copy.
	Private  bool
	Facts    []Fact
	Sections []Section
}

// A Fact is a headline figure.
type Fact struct{ Value, Label string }

// A Section is a heading with any of text, a list and charts.
type Section struct {
	Title, Text string
	Notes       []string
	Charts      []bundle.Chart
}

// HTML returns the report's page.
func (r Report) HTML() ([]byte, error) { return render("report.html", r) }

// A Catalog is one page of the public list of releases.
type Catalog struct {
	Releases []bundle.Package
	Total    int
	// Key verifies the signatures. Newer and Older are page numbers, or zero.
	Key          string
	Newer, Older int
}

// HTML returns the catalog's page.
func (c Catalog) HTML() ([]byte, error) { return render("catalog.html", c) }

func render(name string, values any) ([]byte, error) {
	pages, err := template.New("").Funcs(template.FuncMap{
		"style":  func() template.CSS { return template.CSS(style) }, //nolint:gosec // It is our own file.
		"policy": Policy, "place": place, "size": size,
	}).ParseFS(templates, "*.html")
	if err != nil {
		return nil, err
	}
	var page bytes.Buffer
	err = pages.ExecuteTemplate(&page, name, values)
	return page.Bytes(), err
}

type placedBar struct {
	bundle.Bar
	Start, Width string
}

// place lays the bars out from a common zero, in percent of the chart's width.
func place(bars []bundle.Bar) (placed []placedBar) {
	var low, high float64
	for _, bar := range bars {
		low, high = min(low, bar.Value), max(high, bar.Value)
	}
	if low == high {
		high++
	}
	percent := func(length float64) string { return strconv.FormatFloat(100*length/(high-low), 'f', 1, 64) + "%" }
	for _, bar := range bars {
		placed = append(placed, placedBar{bar, percent(min(bar.Value, 0) - low), percent(max(bar.Value, -bar.Value))})
	}
	return placed
}

func size(bytes int64) string {
	if bytes < 1e6 {
		return strconv.FormatInt((bytes+999)/1e3, 10) + " kB"
	}
	return strconv.FormatFloat(float64(bytes)/1e6, 'f', 1, 64) + " MB"
}
