package burnin

import (
	"image"
	"math"
)

const unitCount = 48

// A network has one hidden layer. A unit is its weights for the traits, then its bias, then its own weight in the sum.
type network struct {
	units [unitCount][traitCount + 2]float32
	bias  float32
}

// weigh returns the log of the odds that these are the traits of lettering, and each unit's part in it.
func (n *network) weigh(t *traits) (odds float32, active [unitCount]float32) {
	odds = n.bias
	for i := range n.units {
		unit := &n.units[i]
		even, odd := unit[traitCount], float32(0)
		for j := 0; j < traitCount; j += 2 {
			even, odd = even+unit[j]*t[j], odd+unit[j+1]*t[j+1]
		}
		if sum := even + odd; sum > 0 {
			active[i], odds = sum, odds+sum*unit[traitCount+1]
		}
	}
	return odds, active
}

// tallestLine is the most that is weighed. Larger letters are weighed in a smaller copy of the picture.
const tallestLine = 72

// candidate returns the traits of a short name, or of a line that has stems and stands out at all from its surroundings.
func (l *line) candidate(picture *image.Gray) (_ traits, ok bool) {
	if l.height() <= tallestLine && (l.shortness > 0 || l.hasStems()) {
		if isolation := l.isolation(picture); isolation >= 1 || l.shortness > 0 {
			return l.traits(picture, max(isolation, 0.5)), true
		}
	}
	return traits{}, false
}

// evidence is above zero for text. TestFit makes the weights, from made-up scenes alone.
func (l *line) evidence(picture *image.Gray) float64 {
	t, ok := l.candidate(picture)
	if !ok {
		return math.Inf(-1)
	}
	odds, _ := lettering.weigh(&t)
	if least := sure + 2*unusual; float64(odds) < least && l.standsAlone(picture) && (odds > 0 || l.isRuled(picture)) {
		return least
	}
	return float64(odds)
}
