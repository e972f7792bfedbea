package deid

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
)

// Summary says in a sentence what the profile is for.
func (p *Profile) Summary() string {
	if p.extends != "" {
		return "Extends " + p.extends + "."
	}
	return p.summary
}

// WriteRules writes the effective rules as text for people. It leaves out the
// attributes that are kept as a matter of course unless all is set, and never
// shows a replacement's value.
func (p *Profile) WriteRules(w io.Writer, all bool) error {
	var text strings.Builder
	p.writeHeading(&text)
	text.WriteString("\nTAG\tATTRIBUTE\tVR\tACTION\tREASON\tSOURCE\n")
	for a := range dicom.Attributes() {
		r := p.rules[a.Tag]
		_, listed := ps315.Attribute(a.Tag)
		if a.Tag.Group() >= 0x0008 && (all || listed || r.chosen || r.action != actKeep) {
			fmt.Fprintf(&text, "%s\t%s\t%s\t%s\t%s\t%s\n", a.Tag, a.Keyword, a.VR, actionNames[r.action], causeNames[r.cause], sourceNames[r.source])
		}
	}
	var private []string
	for name, act := range maps.All(p.private) {
		why := userRetained
		if act == actRemove {
			why = privateTag
		}
		private = append(private, fmt.Sprintf("(%04X,xx%02X)\t%q\t\t%s\t%s\t%s\n",
			name.Group, name.Element, name.Creator, actionNames[act], causeNames[why], sourceNames[fromUser]))
	}
	slices.Sort(private)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(table, text.String()+strings.Join(private, "")); err != nil {
		return err
	}
	return table.Flush()
}

func (p *Profile) writeHeading(text *strings.Builder) {
	var names []string
	for _, o := range optionTable {
		if p.options.Has(o.option) {
			names = append(names, o.name)
		}
	}
	if p.reports {
		names = append(names, reportsOption)
	}
	if names == nil {
		names = []string{"none"}
	}
	ring, private, unknown := "may go to Ring 2", "removed", "removed"
	if p.KeepsIdentity() {
		ring = "stays in Ring 1"
	}
	switch {
	case p.purpose == hideNobody:
		private, unknown = "kept", "kept"
	case p.options.Has(ps315.RetainSafePrivate):
		private = "removed, but for the safe ones of PS3.15 Table E.3.10-1 and those that analysis needs"
	case p.yearsOnly:
		private = "removed, but for those that SUV needs"
	}
	fmt.Fprintf(text, "Profile:\t%s\nPurpose:\t%s\nOptions:\t%s\nOutput:\t%s\nPrivate attributes:\t%s\nUnknown attributes:\t%s\n",
		p.name, p.Summary(), strings.Join(names, ", "), ring, private, unknown)
	text.WriteString("Any not listed:\tkept\n")
}
