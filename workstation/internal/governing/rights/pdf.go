package rights

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"codeberg.org/go-pdf/fpdf"
	"golang.org/x/image/font/gofont/gobold"
	"golang.org/x/image/font/gofont/goregular"
	"golang.org/x/image/font/sfnt"
	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// Lengths are in millimetres, on A4 lying on its side.
const (
	margin     = 15
	lineHeight = 4.4
	cellGap    = 2
	pageBottom = 190
	typeface   = "go"
)

var columns = []struct {
	title string
	width float64
}{{"Date (UTC)", 22}, {"Recipient", 72}, {"What", 56}, {"Count", 14}, {"Purpose", 38}, {"Legal basis", 65}}

const scope = "This list is made from the audit log. It shows each transfer of the patient's data to an archive or to de-identified storage, and each access by a named account. " +
	"It includes uses for care and operations, which an accounting is not required to list. It does not cover disclosures made outside Ringfence, " +
	"or say which anonymous releases the de-identified records went into."

var regularFont = sync.OnceValues(func() (*sfnt.Font, error) { return sfnt.Parse(goregular.TTF) })

// printable puts a box for what the typeface lacks. It has Latin, Greek and Cyrillic.
func printable(text string) string {
	font, err := regularFont()
	return strings.Map(func(r rune) rune {
		if r == '\n' || err != nil {
			return r
		}
		if unicode.IsSpace(r) {
			return ' '
		}
		if glyph, _ := font.GlyphIndex(nil, r); glyph == 0 || unicode.IsControl(r) {
			return '□'
		}
		return r
	}, norm.NFC.String(text))
}

// WritePDF writes the accounting as a document to hand to the patient.
func (a Accounting) WritePDF(w io.Writer) error {
	pdf := fpdf.New("L", "mm", "A4", "")
	pdf.AddUTF8FontFromBytes(typeface, "", goregular.TTF)
	pdf.AddUTF8FontFromBytes(typeface, "B", gobold.TTF)
	pdf.SetTitle("Accounting of disclosures", false)
	pdf.SetCreator("Ringfence", false)
	pdf.SetMargins(margin, margin, margin)
	pdf.SetAutoPageBreak(false, 0)
	pdf.SetCellMargin(0)
	pdf.SetDrawColor(190, 190, 190)
	pdf.SetFooterFunc(func() {
		pdf.SetY(-12)
		pdf.SetFont(typeface, "", 8)
		pdf.Cell(0, lineHeight, fmt.Sprintf("Accounting of disclosures for record %s, page %d", a.Patient, pdf.PageNo()))
	})
	pdf.AddPage()
	pdf.SetFont(typeface, "B", 18)
	pdf.CellFormat(0, 12, "Accounting of disclosures", "", 1, "L", false, 0, "")
	name := strings.Join(strings.FieldsFunc(a.Identity.Name, func(r rune) bool { return r == '^' }), ", ")
	for _, fact := range [][2]string{
		{"Patient", name}, {"Patient id", strings.TrimSpace(a.Identity.Issuer + " " + a.Identity.ID)}, {"Born", a.Identity.BirthDate},
		{"Period", a.From.Format(time.DateOnly) + " to " + a.Until.Add(-time.Nanosecond).Format(time.DateOnly)},
	} {
		if fact[1] != "" {
			pdf.SetFont(typeface, "B", 10)
			pdf.Cell(columns[0].width, 5.5, fact[0])
			pdf.SetFont(typeface, "", 10)
			pdf.MultiCell(0, 5.5, printable(fact[1]), "", "L", false)
		}
	}
	pdf.Ln(2)
	pdf.SetFont(typeface, "", 9)
	pdf.MultiCell(0, lineHeight, scope, "", "L", false)
	pdf.Ln(3)
	writeTitles(pdf)
	for _, d := range a.Disclosures {
		writeRow(pdf, "", d.Date, strings.TrimSpace(d.Recipient+"\n"+d.Address), d.What, strconv.Itoa(d.Count), d.Purpose, d.Grounds)
	}
	if len(a.Disclosures) == 0 {
		writeRow(pdf, "", "None.")
	}
	return fault.Wrap(pdf.Output(w), "write the PDF")
}

func writeTitles(pdf *fpdf.Fpdf) {
	var titles []string
	for _, column := range columns {
		titles = append(titles, column.title)
	}
	writeRow(pdf, "B", titles...)
}

func writeRow(pdf *fpdf.Fpdf, style string, cells ...string) {
	pdf.SetFont(typeface, style, 9)
	lines, height := make([][]string, len(cells)), 0.0
	for i, cell := range cells {
		lines[i] = pdf.SplitText(printable(cell), columns[i].width-cellGap)
		height = max(height, float64(len(lines[i]))*lineHeight+cellGap)
	}
	if pdf.GetY()+height > pageBottom && style == "" {
		pdf.AddPage()
		writeTitles(pdf)
		pdf.SetFont(typeface, style, 9)
	}
	left, top := float64(margin), pdf.GetY()
	for i := range cells {
		for row, line := range lines[i] {
			pdf.SetXY(left, top+cellGap/2+float64(row)*lineHeight)
			pdf.Cell(columns[i].width, lineHeight, line)
		}
		left += columns[i].width
	}
	width, _ := pdf.GetPageSize()
	pdf.Line(margin, top+height, width-margin, top+height)
	pdf.SetXY(margin, top+height)
}
