package table

import (
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
)

var ownRange = regexp.MustCompile(`^\[-?\d[-\d.]*, -?\d[-\d.]*\]$`)

// IsRange reports whether a cell is one that [Range] makes.
func IsRange(cell string) bool { return strings.HasPrefix(cell, "[") && ownRange.MatchString(cell) }

func isGeneralised(cell string) bool {
	return IsRange(cell) || strings.Contains(cell, "|") && strings.ContainsAny(cell, "0123456789")
}

// Through gives a column the type that typeOf gives its values, where cells may be the ranges and sets of an earlier release.
// A range is ordered by its low end. A set is a word.
func (c *Column) Through(typeOf func(*Column) (*Column, error)) (*Column, error) {
	if !slices.ContainsFunc(c.Values, isGeneralised) {
		return typeOf(c)
	}
	ends := NewBuilder(c.Name)
	c.eachPart(func(_ int, low, high string) {
		ends.Add(low)
		ends.Add(high)
	})
	typed, err := typeOf(&ends.Column)
	if err != nil {
		return nil, err
	}
	parts, row := make([][]Value, len(c.Values)), 0
	c.eachPart(func(code int, _, _ string) {
		parts[code] = append(parts[code], span(typed.Value(int(typed.Codes[row])), typed.Value(int(typed.Codes[row+1]))))
		row += 2
	})
	return c.Recode(typed.Kind, func(code int) Value {
		if len(parts[code]) == 1 {
			return parts[code][0]
		}
		var texts []string
		for _, part := range parts[code] {
			if part.Text == Any {
				return part
			}
			texts = append(texts, part.Text)
		}
		return Value{Text: strings.Join(texts, "|")}
	}), nil
}

func (c *Column) eachPart(visit func(code int, low, high string)) {
	for code, cell := range c.Values {
		if !isGeneralised(cell) {
			visit(code, cell, cell)
			continue
		}
		for part := range strings.SplitSeq(cell, "|") {
			low, high := part, part
			if IsRange(part) {
				low, high = Ends(part)
			}
			visit(code, low, high)
		}
	}
}

// span covers two values, which Safe Harbor may have made ranges or hidden.
func span(from, to Value) Value {
	switch {
	case from == to:
		return from
	case from.Text == Any || to.Text == Any:
		return Value{Text: Any}
	}
	low, _ := Ends(from.Text)
	_, high := Ends(to.Text)
	from.Text = Range(low, high)
	return from
}

// End returns the low or the high end of each cell, as a column of a kind. It is missing where the cell has no value with an order, or the end is open.
func (c *Column) End(kind Kind, high bool, isOpen func(end string) bool) *Column {
	return c.Recode(kind, func(code int) Value {
		cell := c.Values[code]
		end, top := Ends(cell[strings.LastIndexByte(cell, '|')+1:])
		if high {
			end = top
		}
		number, ok := spreadsheet.Number(end, false)
		if date, err := time.Parse(time.DateOnly, end); err == nil {
			number, ok = Days(date), true
		}
		if !ok || isOpen(end) {
			return Value{}
		}
		return Value{end, number, true}
	})
}
