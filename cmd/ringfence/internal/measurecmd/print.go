package measurecmd

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func (f *measureFlags) printer(out io.Writer) func(result) error {
	switch {
	case f.json:
		lines := json.NewEncoder(out)
		lines.SetEscapeHTML(false)
		return func(r result) error { return lines.Encode(r.jsonLine()) }
	case f.csv:
		rows := spreadsheet.NewWriter(out)
		rows.Write(strings.Fields("input files measure value unit label region side computed_by method method_version note")...)
		return func(r result) error {
			for _, row := range r.csvRows() {
				rows.Write(row...)
			}
			return rows.Flush()
		}
	}
	return func(r result) error { return r.printTable(out, f.all) }
}

type jsonLine struct {
	Inputs   []string                 `json:"inputs"`
	Measures map[rings.Code]float64   `json:"measures"`
	Maps     map[rings.Code]string    `json:"maps"`
	Pictures map[rings.Code]string    `json:"pictures,omitempty"`
	Terms    map[rings.Code]termOfOne `json:"terms"`
	Notes    []wire.Reason            `json:"notes"`
}

type termOfOne struct {
	glossary.Term
	Version int `json:"method_version"`
}

func (r result) jsonLine() jsonLine {
	shown := r.found.Shown(true)
	line := jsonLine{r.inputs, map[rings.Code]float64{}, map[rings.Code]string{}, r.maps.pictures, map[rings.Code]termOfOne{}, append(shown.Notes, r.faults...)}
	maps.Copy(line.Maps, r.maps.labels)
	for _, m := range shown.Measures {
		line.Measures[m.Name], line.Terms[m.Name] = m.Value, termOfOne{m.Term, m.Version}
	}
	return line
}

func (r result) csvRows() (rows [][]string) {
	shown, start := r.found.Shown(true), []string{r.inputs[0], strconv.Itoa(len(r.inputs))}
	for _, m := range shown.Measures {
		rows = append(rows, append(slices.Clip(start), string(m.Name), strconv.FormatFloat(m.Value, 'f', -1, 64), m.Unit, m.Label, m.Region,
			string(m.Side), string(m.By), string(m.Method), strconv.Itoa(m.Version), ""))
	}
	for _, note := range append(shown.Notes, r.faults...) {
		rows = append(rows, slices.Concat(start, make([]string, 9), []string{note.Why + " [" + string(note.Code) + "]"}))
	}
	return rows
}

func (r result) printTable(out io.Writer, all bool) error {
	shown := r.found.Shown(all)
	if len(shown.Measures)+len(shown.Notes) == 0 {
		shown = r.found.Shown(true)
	}
	rows, title := apicommand.Table{Writer: tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}, r.inputs[0]
	if len(r.inputs) > 1 {
		title += fmt.Sprintf(", and %d more of its series", len(r.inputs)-1)
	}
	rows.Row(title)
	for _, m := range shown.Measures {
		value := strconv.FormatFloat(m.Value, 'f', max(0, min(4, 3-int(math.Log10(math.Abs(m.Value)+1e-9)))), 64)
		rows.Row("  "+m.Label, strings.TrimSpace(string(m.Side)+" "+m.Region), strings.TrimSpace(value+" "+m.Unit), "by "+m.By, m.Name)
	}
	for _, note := range append(shown.Notes, r.faults...) {
		rows.Row(fmt.Sprintf("  note: %s [%s]; %s", note.Why, note.Code, note.Next))
	}
	if len(r.found.Measures)+len(shown.Notes)+len(r.faults) == 0 {
		rows.Row("  It has nothing that Ringfence measures.")
	}
	for _, name := range slices.Sorted(maps.Keys(r.maps.pictures)) {
		rows.Row(fmt.Sprintf("  map %s: %s", name, r.maps.pictures[name]))
	}
	rows.Row()
	return rows.Flush()
}
