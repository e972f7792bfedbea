package tracereport

import (
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"codeberg.org/go-pdf/fpdf"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// Lengths are in millimetres, on A4.
const (
	margin     = 20
	width      = 170
	rowHeight  = 5.2
	countWidth = 22
	codeWidth  = 26
	pageBottom = 277
)

const limits = "Every count comes from the stored trace, and every decision from an enumerated rule or from the operator. " +
	"The trace holds no value, input name or original UID. " +
	"This report records what was done; it does not establish that the data meets any law."

type page struct{ *fpdf.Fpdf }

// WritePDF writes the summary.
func (s *Summary) WritePDF(w io.Writer) error {
	p := page{fpdf.New("P", "mm", "A4", "")}
	p.SetTitle("Decision trace summary", false)
	p.SetCreator("Ringfence", false)
	p.SetMargins(margin, margin, margin)
	p.SetAutoPageBreak(true, margin)
	p.SetCellMargin(0)
	p.SetDrawColor(190, 190, 190)
	p.AliasNbPages("")
	p.SetFooterFunc(func() {
		p.SetY(-15)
		p.SetFont("Helvetica", "", 8)
		p.CellFormat(width, rowHeight, "Ringfence decision trace summary, page "+strconv.Itoa(p.PageNo())+" of {nb}", "", 0, "L", false, 0, "")
	})
	p.AddPage()
	p.SetFont("Helvetica", "B", 18)
	p.CellFormat(width, 12, "Decision trace summary", "", 1, "L", false, 0, "")

	if !s.Study.IsZero() {
		p.fact("Study", s.Study.String())
	}
	if !s.Event.IsZero() {
		p.fact("Audit event", s.Event.String())
	}
	p.fact("Processing profile", strings.Join(slices.Sorted(maps.Keys(s.profiles)), ", "))
	if !s.first.IsZero() {
		const layout = "2006-01-02 15:04:05"
		p.fact("Processed (UTC)", s.first.UTC().Format(layout)+" to "+s.last.UTC().Format(layout))
	}
	p.fact("Only decisions with", strings.TrimSpace(strings.ToUpper(s.filter.Action+" "+s.filter.Reason)))
	p.fact("Inputs", strconv.Itoa(s.files))
	p.fact("Total decisions recorded", strconv.Itoa(s.decisions))

	p.table("Inputs", s.outcomes)
	p.table("Metadata actions", s.metadata)
	p.table("Pixel actions", s.pixels)
	p.table("Reason codes", s.reasons)
	p.table("Rule sources", s.sources)
	p.heading("What this report attests")
	p.MultiCell(width, rowHeight, limits, "", "L", false)
	return fault.Wrap(p.Output(w), "write the PDF")
}

func (p page) fact(name, value string) {
	const nameWidth = 48
	if value == "" {
		return
	}
	p.SetFont("Helvetica", "B", 10)
	p.CellFormat(nameWidth, rowHeight, name, "", 0, "L", false, 0, "")
	p.SetFont("Helvetica", "", 10)
	p.MultiCell(width-nameWidth, rowHeight, value, "", "L", false)
}

func (p page) heading(text string) {
	if p.Ln(4); p.GetY() > pageBottom-5*rowHeight {
		p.AddPage()
	}
	p.SetFont("Helvetica", "B", 12)
	p.CellFormat(width, 7, text, "B", 1, "L", false, 0, "")
	p.Ln(1)
	p.SetFont("Helvetica", "", 9)
}

func (p page) table(title string, counts tally) {
	p.heading(title)
	if len(counts) == 0 {
		p.CellFormat(width, rowHeight, "None.", "", 1, "L", false, 0, "")
	}
	for _, row := range slices.SortedFunc(maps.Keys(counts), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) }) {
		p.CellFormat(countWidth-4, rowHeight, strconv.Itoa(counts[row]), "", 0, "R", false, 0, "")
		p.SetX(margin + countWidth)
		p.CellFormat(codeWidth, rowHeight, row[0], "", 0, "L", false, 0, "")
		p.MultiCell(width-countWidth-codeWidth, rowHeight, row[1], "", "L", false)
	}
}
