package noise

import (
	"crypto/rand"
	"math"
	"math/big"
)

// A Laplace is the discrete Laplace distribution: each whole number x has a chance in proportion to exp(-|x| / scale).
//
// It is sampled as Canonne, Kamath and Steinke do, with whole numbers alone. Noise that is worked
// out in floating point has gaps, which show what it was added to.
type Laplace struct{ scale *big.Rat }

// NewLaplace returns the noise that gives privacy of epsilon to whole numbers which one person moves by sensitivity in all.
func NewLaplace(sensitivity int64, epsilon *big.Rat) Laplace {
	return Laplace{new(big.Rat).Quo(big.NewRat(sensitivity, 1), epsilon)}
}

// Draw returns a fresh sample.
func (l Laplace) Draw() *big.Int {
	t, s, one := l.scale.Num(), l.scale.Denom(), big.NewInt(1)
	for {
		// x = u + t*v is geometric with ratio exp(-1/t), so x/s is with ratio exp(-s/t).
		x := below(t)
		if !chanceOfExp(x, t) {
			continue
		}
		for chanceOfExp(one, one) {
			x.Add(x, t)
		}
		x.Quo(x, s)
		switch negative := below(big.NewInt(2)).Sign() == 0; {
		case !negative:
			return x
		case x.Sign() != 0: // or zero would come twice as often
			return x.Neg(x)
		}
	}
}

// Add returns exact with noise. The sum is a whole number before it becomes a float.
func (l Laplace) Add(exact int64) float64 {
	x := l.Draw()
	noisy, _ := x.Add(x, big.NewInt(exact)).Float64()
	return noisy
}

// chanceOfExp is true with a chance of exp(-a/b), for a from 0 to b.
func chanceOfExp(a, b *big.Int) bool {
	for k := int64(1); ; k++ {
		if below(new(big.Int).Mul(b, big.NewInt(k))).Cmp(a) >= 0 {
			return k%2 == 1
		}
	}
}

func below(limit *big.Int) *big.Int {
	number, _ := rand.Int(rand.Reader, limit) // that reader never fails
	return number
}

// Margin returns a size, of at least 1, that a sample exceeds with no more than the given chance.
func (l Laplace) Margin(chance float64) float64 {
	scale, _ := l.scale.Float64()
	// A sample exceeds m with a chance of 2 r^(m+1) / (1+r), where r = exp(-1/scale).
	return max(1, math.Ceil(-scale*math.Log(chance*(1+math.Exp(-1/scale))/2)-1))
}

// Spread returns the standard deviation.
func (l Laplace) Spread() float64 {
	scale, _ := l.scale.Float64()
	return math.Sqrt(2*math.Exp(-1/scale)) / -math.Expm1(-1/scale)
}
