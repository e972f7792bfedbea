package noise

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func sampleOf(values []float64) Sample {
	members := make([]Member, len(values))
	for i, value := range values {
		members[i] = Member{Person(i), value}
	}
	return NewSample(members)
}

func meanAndSpread(values []float64) (mean, spread float64) {
	for _, value := range values {
		mean += value / float64(len(values))
	}
	for _, value := range values {
		spread += (value - mean) * (value - mean) / float64(len(values))
	}
	return mean, math.Sqrt(spread)
}

// The draws come from crypto/rand, so the limits are those that a right sampler passes all but once in ten million runs.
func TestTheSamplerIsTheDiscreteLaplace(t *testing.T) {
	const draws = 20_000
	for _, c := range []struct {
		sensitivity int64
		epsilon     *big.Rat
	}{{1, big.NewRat(3, 1)}, {1, big.NewRat(1, 1)}, {2, big.NewRat(7, 10)}, {1 << 20, big.NewRat(1, 3)}} {
		l := NewLaplace(c.sensitivity, c.epsilon)
		scale, _ := l.scale.Float64()
		// The cells are steps of width on each side of zero, and the two tails.
		width, ratio := math.Ceil(scale/2), math.Exp(-1/scale)
		reach := math.Floor(4 * scale / width)
		seen, outside, all := map[float64]float64{}, 0.0, make([]float64, draws)
		for i := range all {
			all[i] = l.Add(0)
			seen[min(max(math.Floor(all[i]/width), -reach-1), reach)]++
			if math.Abs(all[i]) > l.Margin(0.05) {
				outside++
			}
		}
		atLeast := func(x float64) float64 {
			if x > 0 {
				return math.Exp(-x/scale) / (1 + ratio)
			}
			return 1 - math.Exp((x-1)/scale)/(1+ratio)
		}
		chiSquare := 0.0
		for cell := -reach - 1; cell <= reach; cell++ {
			from, to := atLeast(cell*width), atLeast((cell+1)*width)
			switch cell {
			case -reach - 1:
				from = 1
			case reach:
				to = 0
			}
			due := draws * (from - to)
			chiSquare += (seen[cell] - due) * (seen[cell] - due) / due
		}
		if _, spread := meanAndSpread(all); chiSquare > 70 || outside > 0.06*draws || math.Abs(spread/l.Spread()-1) > 0.08 {
			t.Errorf("at scale %v: chi-square %.1f, %v outside the margin, spread %v for %v", scale, chiSquare, outside, spread, l.Spread())
		}
	}
}

func TestKeyedNoiseIsUnbiasedAndUnderHalfAStandardError(t *testing.T) {
	const groups, people = 4000, 100
	random := rand.New(rand.NewPCG(1, 2))
	for name, value := range map[string]func() float64{
		"normal": func() float64 { return 80 + 15*random.NormFloat64() }, "even": random.Float64,
		"skewed": func() float64 { return math.Exp(0.5 * random.NormFloat64()) }, "yes or no": func() float64 { return math.Floor(random.Float64() + 0.3) },
	} {
		errors := map[string][]float64{}
		for group := range groups {
			key, values := NewKey(fmt.Sprint(name, group)), make([]float64, people)
			for i := range values {
				values[i] = value()
			}
			s := sampleOf(values)
			_, spread := meanAndSpread(values)
			column := slices.Compact(slices.Clone(s.Values))
			for statistic, f := range map[string]Figure{
				"count": key.Count(s.People, 1), "rounded": key.Count(s.People[:11], 5), "mean": key.Mean(s, column), "sum": key.Sum(s, column),
				"median": key.Quantiles(s, column, []float64{0.5})[0],
			} {
				errors[statistic] = append(errors[statistic], (f.Value-f.Exact)/(spread/math.Sqrt(people)))
			}
		}
		for statistic, all := range errors {
			bias, spread := meanAndSpread(all)
			if math.Abs(bias) > 4*spread/math.Sqrt(groups) || spread == 0 || statistic == "mean" && spread >= 0.5 {
				t.Errorf("the %s of %s values has bias %.3f and noise %.3f, in standard errors", statistic, name, bias, spread)
			} else if statistic == "mean" {
				t.Logf("%s: the noise in a mean is %.2f of its standard error", name, spread)
			}
		}
	}
}

func TestAKeyedFigureIsWithinItsMarginWhichHidesAnyone(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		unit, offset := math.Pow10(rapid.IntRange(-30, 30).Draw(rt, "unit")), rapid.SampledFrom([]float64{0, -7, 1e6, 1e15}).Draw(rt, "offset")
		var values []float64
		for _, n := range rapid.SliceOfN(rapid.OneOf(rapid.IntRange(0, 1), rapid.IntRange(-1e6, 1e6)), 5, 60).Draw(rt, "values") {
			values = append(values, (float64(n)+offset)*unit)
		}
		key, s := NewKey(rapid.String().Draw(rt, "secret")), sampleOf(values)
		column := slices.Compact(slices.Clone(s.Values))
		quantiles := key.Quantiles(s, column, []float64{0.3, 0.5, 0.51, 0.7})
		for i, f := range append(quantiles, key.Count(s.People, 1), key.Count(s.People, 10), key.Mean(s, column), key.Sum(s, column)) {
			if !f.IsFinite() || math.Abs(f.Value-f.Exact) > f.Margin || f.Margin <= f.Reach || 0 < i && i < len(quantiles) && f.Value < quantiles[i-1].Value {
				rt.Fatalf("figure %d is %+v", i, f)
			}
		}
	})
}

func TestKeyedNoiseFollowsTheSecretThePeopleAndTheValues(t *testing.T) {
	values := make([]float64, 200)
	for i := range values {
		values[i] = float64(i * i % 89)
	}
	noise := func(secret string, change func([]Member)) float64 {
		members := make([]Member, len(values))
		for i, value := range values {
			members[i] = Member{Person(i), value}
		}
		change(members)
		f := NewKey(secret).Mean(NewSample(members), nil)
		return math.Round(20 * (f.Value - f.Exact))
	}
	first := noise("a", func([]Member) {})
	if noise("a", slices.Reverse) != first || noise("b", func([]Member) {}) == first ||
		noise("a", func(m []Member) { m[0].Person = 999 }) == first || noise("a", func(m []Member) { m[0].Value += 0.001 }) == first {
		t.Error("the noise should change with each of them, and not with their order")
	}
}

func TestAMarginDoesNotShowWhetherAnyoneDiffers(t *testing.T) {
	var margins [2][]float64
	for trial := range 500 {
		for positives := range margins {
			values := make([]float64, 40)
			values[0] = float64(positives)
			margins[positives] = append(margins[positives], NewKey(fmt.Sprint(trial)).Mean(sampleOf(values), []float64{0, 1}).Margin)
		}
	}
	none, spread := meanAndSpread(margins[0])
	if one, _ := meanAndSpread(margins[1]); math.Abs(none-one) > spread/4 || slices.Min(margins[0]) < 4.0/40 {
		t.Errorf("the margin is %v with no one and %v with one, give or take %v", none, one, spread)
	}
}
