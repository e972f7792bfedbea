// Package noise hides one person in a figure, in either of two ways. docs/internals/noise.md has the argument for each.
//
// A [Key] draws bounded noise from the people and values behind a figure, so that asking again gives the same answer.
// A [Laplace] draws fresh noise for differential privacy.
package noise

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"
	"strconv"
)

const (
	// CountMargin is the most that a count is off by.
	CountMargin = 5

	// spreads is the noise in a group's sum, in standard deviations of its values. Under 3.6, fifty tables would tell
	// more of a person than their group's mean does. Over 5, the noise in a mean of 100 would pass half its standard error.
	spreads = 4.5
	// steps is the least noise in the sum of a group that mostly has one value, in distances to the column's other values.
	steps = 2

	// A draw is normal, and cut off at cutoff. That leaves it a standard deviation of drawSpread.
	cutoff     = 2
	drawSpread = 0.8796256610342398
)

// A Key is the secret behind keyed noise. Whoever has it can test guesses at a figure's people.
type Key struct{ secret []byte }

// NewKey derives a key from a secret that may have other uses.
func NewKey(secret string) Key {
	return Key{Key{[]byte(secret)}.sum([]byte("ringfence noise v1"))}
}

// IsZero reports whether k was never set.
func (k Key) IsZero() bool { return k.secret == nil }

func (k Key) sum(message []byte) []byte {
	mac := hmac.New(sha256.New, k.secret)
	mac.Write(message)
	return mac.Sum(nil)
}

// A Person stands for one person in every release.
type Person uint64

// PersonOf returns the person with an id.
func PersonOf(id string) Person {
	sum := sha256.Sum256([]byte(id))
	return Person(binary.BigEndian.Uint64(sum[:]))
}

// A Figure is what is published, and what the checker is told of it.
type Figure struct {
	Value, Margin float64
	// Exact is the figure without noise, and Reach the most that one of its people moves that.
	Exact, Reach float64
}

// A cell is the secret of one set of people and values.
type cell struct{ Key }

// uniform returns the number in (0, 1) that belongs to a purpose.
func (c cell) uniform(purpose string) float64 {
	return (float64(binary.BigEndian.Uint64(c.sum([]byte(purpose)))>>12) + 0.5) / (1 << 52)
}

// draw returns bell-shaped noise between -1 and 1.
func (c cell) draw(purpose string) float64 {
	return math.Erfinv((2*c.uniform(purpose)-1)*math.Erf(cutoff/math.Sqrt2)) * math.Sqrt2 / cutoff
}

// Count returns how many people there are, as a multiple of step. It may be negative if they are fewer than [CountMargin].
func (k Key) Count(people []Person, step int) Figure {
	message := []byte("count")
	for _, person := range slices.Sorted(slices.Values(people)) {
		message = binary.BigEndian.AppendUint64(message, uint64(person))
	}
	c, exact, size := cell{Key{k.sum(message)}}, float64(len(people)), float64(step)
	count := exact + math.Round(c.draw("count")*(CountMargin+0.5))
	// Up or down at random, so that rounding adds no bias.
	return Figure{size * math.Floor(count/size+c.uniform("rounding")), CountMargin + size - 1, exact, 1}
}

// A Member is one person's value.
type Member struct {
	Person Person
	Value  float64
}

// A Sample is the people who have a value, in the order of their values.
type Sample struct {
	People []Person
	Values []float64
}

// NewSample sorts members.
func NewSample(members []Member) (s Sample) {
	slices.SortFunc(members, func(a, b Member) int { return cmp.Or(cmp.Compare(a.Value, b.Value), cmp.Compare(a.Person, b.Person)) })
	for _, m := range members {
		s.People, s.Values = append(s.People, m.Person), append(s.Values, m.Value)
	}
	return s
}

// cellOf is also keyed by floor, because one draw at two scales would give itself away.
func (k Key) cellOf(s Sample, floor float64) cell {
	// The order of a sum can change a value's last digits.
	const digits = 11
	message := strconv.AppendFloat([]byte("values"), floor, 'e', digits, 64)
	for i, person := range s.People {
		message = strconv.AppendFloat(binary.BigEndian.AppendUint64(message, uint64(person)), s.Values[i]+0, 'e', digits, 64)
	}
	return cell{Key{k.sum(message)}}
}

// A scale says how much noise the mean of some values needs.
type scale struct {
	mean, furthest float64
	// bound is the most noise that the mean gets. floor is set if that comes from outside the values.
	bound, floor float64
	// share is the part of the values' variance that one person may make up.
	share float64
}

// scaleOf takes sorted values, and the distinct values of their whole column.
func scaleOf(values, column []float64) (s scale) {
	n, squares := float64(len(values)), 0.0
	for i, value := range values {
		s.mean += (value - s.mean) / float64(i+1)
	}
	for _, value := range values {
		squares += (value - s.mean) * (value - s.mean)
	}
	s.furthest = max(s.mean-values[0], values[len(values)-1]-s.mean)
	step, spread := stepOf(values, column), max(spreads*math.Sqrt(squares/n), s.furthest)
	if steps*step > spread {
		spread, s.floor = steps*step, step
	}
	s.bound, s.share = spread*cutoff/drawSpread/n, min(1, math.Pow(max(s.furthest, s.floor), 2)/squares)
	return s
}

// stepOf returns how far a newcomer might lie from the value that most of values have, or 0 if there is none.
// Such a group's own spread would leave it without noise, and show whether anyone in it differs.
func stepOf(values, column []float64) float64 {
	usual := values[len(values)/2]
	if first, _ := slices.BinarySearch(values, usual); first+len(values)/2 >= len(values) || values[first+len(values)/2] != usual {
		return 0
	}
	var distances []float64
	// A few hundred are enough for a median that is rounded.
	for i := 0; i < len(column); i += 1 + len(column)/512 {
		if column[i] != usual {
			distances = append(distances, math.Abs(column[i]-usual))
		}
	}
	if len(distances) == 0 {
		return min(1, cmp.Or(math.Abs(usual), 1))
	}
	slices.Sort(distances)
	return math.Exp2(math.Round(math.Log2(distances[(len(distances)-1)/2])))
}

// widened returns a margin for bound. Told exactly, that would be a figure without noise of the same people.
func (c cell) widened(purpose string, bound, share float64) float64 {
	return bound * (1 + 2*share*c.uniform("margin of "+purpose))
}

// Mean returns the mean of two or more people. column has the distinct values of everyone in the release, in order.
func (k Key) Mean(s Sample, column []float64) Figure {
	by := scaleOf(s.Values, column)
	c := k.cellOf(s, by.floor)
	return Figure{
		by.mean + by.bound*c.draw("mean"), c.widened("mean", by.bound, by.share), by.mean, by.furthest / float64(len(s.Values)-1),
	}.Rounded()
}

// Sum is the noisy mean times the noisy count, so it tells nothing more than those.
func (k Key) Sum(s Sample, column []float64) Figure {
	mean, count := k.Mean(s, column), k.Count(s.People, 1)
	return Figure{
		mean.Value * count.Value, math.Abs(mean.Value)*count.Margin + (math.Abs(count.Value)+count.Margin)*mean.Margin,
		mean.Exact * count.Exact, max(-s.Values[0], s.Values[len(s.Values)-1]),
	}.Rounded()
}

// Quantiles returns those at ascending points, each of which has two people or more on either side.
//
// Each rank has one draw, however many points fall on it, and all ranks share another that no averaging removes.
func (k Key) Quantiles(s Sample, column, points []float64) (figures []Figure) {
	// The furthest tenths move no quantile by much, so they do not set its noise.
	n, inner := len(s.Values), slices.Clone(s.Values)
	for i := range inner {
		inner[i] = s.Values[min(max(i, 1+n/10), n-2-n/10)]
	}
	by := scaleOf(inner, column)
	c := k.cellOf(s, by.floor)
	at := func(rank int) Figure {
		name, exact := "rank "+strconv.Itoa(rank), s.Values[rank]
		reach := max(exact-s.Values[rank-1], s.Values[rank+1]-exact)
		own := max(by.bound, reach*cutoff/drawSpread)
		return Figure{
			exact + by.bound*c.draw("ranks") + own*c.draw(name), c.widened("ranks", by.bound, by.share) + c.widened(name, own, 0.25), exact, reach,
		}
	}
	for _, point := range points {
		rank, part := math.Modf(point * float64(n-1))
		low, high := at(int(rank)), at(int(rank+math.Ceil(part)))
		mix := func(a, b float64) float64 { return a + part*(b-a) }
		figures = append(figures, Figure{mix(low.Value, high.Value), mix(low.Margin, high.Margin), mix(low.Exact, high.Exact), mix(low.Reach, high.Reach)}.Rounded())
	}
	return inOrder(figures)
}

// inOrder sorts values that noise has put out of order. Each is then within the widest margin of its true value.
func inOrder(figures []Figure) []Figure {
	values, widest := make([]float64, len(figures)), 0.0
	for i, f := range figures {
		values[i], widest = f.Value, max(widest, f.Margin)
	}
	for i, value := range slices.Sorted(slices.Values(values)) {
		if value != values[i] {
			figures[i].Value, figures[i].Margin = value, widest
		}
	}
	return figures
}

// Rounded gives the margin two digits, and the value as many decimals. The margin covers the rounding too.
func (f Figure) Rounded() Figure {
	power := int(math.Floor(math.Log10(f.Margin))) - 1
	// No finer than a float can hold the value.
	if f.Value != 0 {
		power = max(power, int(math.Floor(math.Log10(math.Abs(f.Value))))-12)
	}
	times := func(units float64) float64 {
		number, err := strconv.ParseFloat(strconv.FormatFloat(units, 'f', 0, 64)+"e"+strconv.Itoa(power), 64)
		if err != nil {
			return math.NaN()
		}
		return number + 0
	}
	f.Value, f.Margin = times(math.Round(f.Value/math.Pow10(power))), times(math.Ceil(f.Margin/math.Pow10(power)+0.5))
	return f
}

// IsFinite is false for a figure of values that are too large or too small to square.
func (f Figure) IsFinite() bool {
	return !math.IsNaN(f.Value+f.Margin) && !math.IsInf(f.Value+f.Margin, 0) && f.Margin > 0
}
