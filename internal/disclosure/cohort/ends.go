package cohort

import (
	"math"
	"strconv"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/table"
)

// An end is where a range stops, and the code of the furthest value that it then covers.
type end struct {
	text   string
	number float64
	code   int32
}

// Ends says where a range that holds a value may stop, since an end that is one person's value would give that away.
//
// A value that k people have is its own end. The other values lie in bands of k people or more. A range covers
// whole bands, and stops between two on a number that no one has.
type Ends struct {
	column    *table.Column
	low, high []end
	// The ends stay between these.
	above, below float64
}

// NewEnds takes each row's person. above and below may be infinite.
func NewEnds(column *table.Column, people []int32, k int, above, below float64) *Ends {
	n := len(column.Numbers)
	e := &Ends{column, make([]end, n), make([]end, n), above, below}
	holders, seen, round := make([][]int32, n), make([]int, len(people)), 0
	for row, code := range column.Codes {
		if int(code) < n {
			holders[code] = append(holders[code], people[row])
		}
	}
	// count adds the people of a value who are new in this round.
	count := func(code int) (fresh int) {
		for _, person := range holders[code] {
			if seen[person] != round {
				seen[person], fresh = round, fresh+1
			}
		}
		return fresh
	}
	for first, code := 0, 0; code <= n; code++ {
		if round++; code < n && !table.IsRange(column.Values[code]) && count(code) < k {
			continue
		}
		var starts []int
		round++
		for rare, start, sum := first, first, 0; rare < code; rare++ {
			if sum += count(rare); sum >= k && (rare+1 == code || e.canPart(rare)) {
				starts, start, sum, round = append(starts, start), rare+1, 0, round+1
			}
		}
		e.band(first, code, starts)
		if first = code + 1; code < n {
			low, high := table.Ends(column.Values[code])
			e.low[code], e.high[code] = end{low, column.Numbers[code], int32(code)}, end{high, e.numberOf(high), int32(code)}
		}
	}
	return e
}

// band sets the ends of the rare values from first up to stop. Without starts they are too few for a band of their own.
func (e *Ends) band(first, stop int, starts []int) {
	isFull := len(starts) > 0
	if !isFull {
		starts = []int{first}
	}
	for i, start := range starts {
		last := stop - 1
		if i+1 < len(starts) {
			last = starts[i+1] - 1
		}
		if last < start {
			return
		}
		width := e.column.Numbers[last] - e.column.Numbers[start]
		low, high := e.beyond(start, -1, width, start == first, isFull), e.beyond(last, 1, width, last == stop-1, isFull)
		for code := start; code <= last; code++ {
			e.low[code], e.high[code] = low, high
		}
	}
}

// beyond returns the end on one side of a band, whose outermost value there has code.
func (e *Ends) beyond(code, side int, width float64, nextIsCommon, isFull bool) end {
	numbers, next := e.column.Numbers, code+side
	if next < 0 || next == len(numbers) || table.IsRange(e.column.Values[next]) {
		return e.at(e.outside(numbers[code], float64(side), width), code)
	}
	gap := between(min(numbers[code], numbers[next]), max(numbers[code], numbers[next]))
	needsFraction := gap != math.Trunc(gap) && numbers[next] == math.Trunc(numbers[next]) && numbers[code] == math.Trunc(numbers[code])
	switch {
	case nextIsCommon && (!isFull || needsFraction):
		return end{e.column.Values[next], numbers[next], int32(next)}
	case needsFraction && e.column.Kind == table.Date:
		gap = numbers[code] // the month's first or last day
	}
	return e.at(gap, code)
}

// canPart reports whether a range can stop after a value. No day lies between two that follow each other, so they part at a month's end.
func (e *Ends) canPart(code int) bool {
	next := e.column.Numbers[code+1]
	return e.column.Kind != table.Date || next-e.column.Numbers[code] > 1 || dateOf(next).Day() == 1
}

// outside returns a round number past the least or the greatest value, up to about as far as its band is wide.
func (e *Ends) outside(value, side, width float64) float64 {
	if e.column.Kind == table.Date {
		if side < 0 {
			return table.Days(time.Date(dateOf(value-1).Year(), time.January, 1, 0, 0, 0, 0, time.UTC))
		}
		return table.Days(time.Date(dateOf(value+1).Year(), time.December, 31, 0, 0, 0, 0, time.UTC))
	}
	numbers := e.column.Numbers
	if width = max(width/2, numbers[len(numbers)-1]/10-numbers[0]/10); width == 0 {
		width = max(1, math.Abs(value)/10)
	}
	step := math.Pow10(int(math.Floor(math.Log10(width))))
	if 5*step < width {
		step *= 10
	} else if step < width {
		step *= 5
	}
	if value == math.Trunc(value) {
		step = max(step, 5)
	}
	round, limit := table.Round(side*(math.Floor(side*value/step+1e-9)+1)*step, 15), e.below
	if side < 0 {
		limit = e.above
	}
	switch {
	case !(side*round > side*value) || math.IsInf(round, 0):
		return value // a float holds nothing round near it
	case side < 0 && value >= 0 && round < 0:
		return 0
	case side*round < side*limit:
		return round
	case side*(limit-side) > side*value:
		return limit - side
	}
	return between(min(value, limit), max(value, limit))
}

// between returns the roundest number that is over a and under b.
func between(a, b float64) float64 {
	top := int(math.Ceil(math.Log10(max(math.Abs(a), math.Abs(b)))))
	for power := top; power > top-16; power-- {
		for _, step := range []float64{math.Pow10(power), math.Pow10(power) / 2} {
			if round := table.Round(math.Round((a/2+b/2)/step)*step, 15); a < round && round < b {
				return round
			}
		}
	}
	return a/2 + b/2
}

func (e *Ends) at(number float64, code int) end {
	if e.column.Kind == table.Date {
		return end{table.Day(number), number, int32(code)}
	}
	return end{table.Format(number), number, int32(code)}
}

func (e *Ends) numberOf(text string) float64 {
	if date, err := time.Parse(time.DateOnly, text); err == nil {
		return table.Days(date)
	}
	number, _ := strconv.ParseFloat(text, 64)
	return number
}

func dateOf(days float64) time.Time { return time.Unix(0, 0).UTC().AddDate(0, 0, int(days)) }

// cover returns the cell for some ordered codes, and how many values it covers.
func (e *Ends) cover(codes []int32) (cell string, covered int) {
	low, high := e.low[codes[0]], e.high[codes[0]]
	for _, code := range codes {
		if e.low[code].number < low.number {
			low = e.low[code]
		}
		if e.high[code].number > high.number {
			high = e.high[code]
		}
	}
	if low.text == high.text {
		return low.text, 1
	}
	return table.Range(low.text, high.text), int(e.high[codes[len(codes)-1]].code-e.low[codes[0]].code) + 1
}
