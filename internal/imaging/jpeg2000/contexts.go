package jpeg2000

// The contexts of Annex D. Those of significance are 0 to 8.
const (
	signContexts       = 9
	refinementContexts = 14
	runContext         = 17
	uniformContext     = 18
)

// significanceContexts is table D.1, by a band's highX + 2*highY and a coefficient's neighbourhood.
var significanceContexts = func() (table [4][512]uint8) {
	for around := range 512 {
		at := func(bit int) uint8 { return uint8(around >> bit & 1) }
		beside, upright, diagonal := at(3)+at(5), at(1)+at(7), at(0)+at(2)+at(6)+at(8)
		table[0][around] = directedContext(beside, upright, diagonal)
		table[1][around] = directedContext(upright, beside, diagonal)
		table[2][around] = table[0][around]
		table[3][around] = [5]uint8{min(beside+upright, 2), 3 + min(beside+upright, 2), 6 + min(beside+upright, 1), 8, 8}[diagonal]
	}
	return table
}()

func directedContext(along, across, diagonal uint8) uint8 {
	switch {
	case along == 2:
		return 8
	case along == 1 && across > 0:
		return 7
	case along == 1:
		return 5 + min(diagonal, 1)
	case across > 0:
		return 2 + across
	}
	return min(diagonal, 2)
}

// signPredictions is tables D.2 and D.3: twice the context, plus 1 if the sign is flipped. Its index has
// two bits each for the neighbours above, left, right and below: significant, and under that negative.
var signPredictions = func() (table [256]uint8) {
	for around := range table {
		at := func(n int) int { return around >> (2*n + 1) & 1 * (1 - 2*(around>>(2*n)&1)) }
		lean := 3*min(max(at(1)+at(2), -1), 1) + min(max(at(0)+at(3), -1), 1)
		if table[around] = uint8(signContexts+max(lean, -lean)) << 1; lean < 0 {
			table[around]++
		}
	}
	return table
}()
