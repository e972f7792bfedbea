package featuretable

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/task"
)

// The columns that no release may name.
const (
	SubjectColumn     = "subject"
	StudyColumn       = "study"
	SeriesColumn      = "series_id"
	ProvisionalColumn = "provisional"
	FindingColumn     = "finding_id"
	LesionColumn      = "lesion_id"
)

// IDColumns lists them.
var IDColumns = []string{SubjectColumn, StudyColumn, SeriesColumn, ProvisionalColumn, FindingColumn, LesionColumn}

const partsAtOnce = 8

var (
	// StudyFacts are the columns of the studies that are not measures.
	StudyFacts = strings.Fields(`subject study provisional modality sex date year age weight_kg height_m series records`)

	// SeriesFacts are the same for the series.
	SeriesFacts = strings.Fields(`subject study series_id provisional modality side sex date year age weight_kg height_m records methods notes`)
	// FindingFacts are the same for the findings, whose measures are those of their photos.
	FindingFacts = slices.Concat(strings.Fields(`subject provisional`), findingTexts,
		strings.Fields(`model_confidence series_id modality findings_in_photo box_x1 box_y1 box_x2 box_y2 methods notes`))
	findingTexts = strings.Fields(`finding_id lesion_id finding_type body_site label label_source lesion_label lesion_label_source
		histology_diagnosis clinician_diagnosis model_diagnosis`)
	// usualColumns are those that each table always has. Its other measures follow by name.
	usualColumns = map[Piece][]string{
		PieceStudies:  slices.Concat(StudyFacts, strings.Fields(`exposure contrast sharpness noise clipping missing_slices`)),
		PieceSeries:   SeriesFacts,
		PieceFindings: FindingFacts,
		PieceSubjects: strings.Fields(`subject provisional sex age first_year last_year studies records`),
	}
	textColumns = strings.Fields(`subject study series_id provisional modality side sex methods notes`)
)

// Named gives each table's piece.
var Named = map[string]Piece{"studies": PieceStudies, "subjects": PieceSubjects, "series": PieceSeries, "findings": PieceFindings}

// Rows gathers a table. The zero Rows has none.
type Rows struct {
	count   int
	columns map[string]*table.Builder
}

// Add appends a row, as the text of its cells by column.
func (r *Rows) Add(cells map[string]string) {
	for name, cell := range cells {
		r.column(name).Add(cell)
	}
	r.count++
}

// column returns it with an empty cell for each row that had none.
func (r *Rows) column(name string) *table.Builder {
	if r.columns == nil {
		r.columns = map[string]*table.Builder{}
	}
	if r.columns[name] == nil {
		r.columns[name] = table.NewBuilder(name)
	}
	b := r.columns[name]
	for len(b.Codes) < r.count {
		b.Add("")
	}
	return b
}

func (r *Rows) addAll(t *table.Table) {
	for _, c := range t.Columns {
		b := r.column(c.Name)
		for row := range t.Len() {
			b.Add(c.Cell(row))
		}
	}
	r.count += t.Len()
}

// Where returns the rows of a table that keep chooses, without the measures that none of them has.
func Where(t *table.Table, piece Piece, keep func(cell func(column string) string) bool) *table.Table {
	var rows Rows
	for row := range t.Len() {
		cells := map[string]string{}
		for _, c := range t.Columns {
			if cell := c.Cell(row); cell != "" {
				cells[c.Name] = cell
			}
		}
		if keep(func(column string) string { return cells[column] }) {
			rows.Add(cells)
		}
	}
	return rows.Table(piece)
}

// Table returns the rows as the table of a piece, with its columns in order and typed.
func (r *Rows) Table(piece Piece) *table.Table {
	usual, t := usualColumns[piece], &table.Table{}
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(r.columns)), func(name string) bool { return slices.Contains(usual, name) })
	for _, name := range slices.Concat(usual, others) {
		t.Columns = append(t.Columns, typed(&r.column(name).Column, piece))
	}
	return t
}

func typed(c *table.Column, piece Piece) *table.Column {
	if slices.Contains(textColumns, c.Name) || piece == PieceFindings && slices.Contains(findingTexts, c.Name) {
		return c.AsText()
	}
	if c.Name == "date" {
		return c.Recode(table.Date, func(code int) table.Value {
			date, err := time.Parse(time.DateOnly, c.Values[code])
			return table.Value{Text: c.Values[code], Number: table.Days(date), Ordered: err == nil}
		})
	}
	return c.Recode(table.Number, func(code int) table.Value {
		number, err := strconv.ParseFloat(c.Values[code], 64)
		return table.Value{Text: c.Values[code], Number: number, Ordered: err == nil}
	})
}

// Table joins one table's parts. A column that wanted turns down is left out, or left empty if the table always has it.
func (s Shelf) Table(ctx context.Context, m Manifest, piece Piece, wanted func(column string) bool) (*table.Table, error) {
	if m.Layout < firstLayout[piece] {
		return nil, ErrLayout
	}
	var rows Rows
	for parts := range slices.Chunk(m.Parts, partsAtOnce) {
		read := make([]*table.Table, len(parts))
		var readers task.Group
		for i, p := range parts {
			readers.Go(func() error {
				file, err := s.open(ctx, s.ID(p.Round, piece, uint16(p.First)))
				if err == nil {
					read[i], err = table.ReadSome(bytes.NewReader(file), int64(len(file)), func(column string) bool {
						return column == SubjectColumn || wanted == nil || wanted(column)
					})
				}
				return err
			})
		}
		if err := readers.Wait(); err != nil {
			return nil, err
		}
		for _, t := range read {
			rows.addAll(t)
		}
	}
	return rows.Table(piece), nil
}
