package release

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

// An equation says that the values of some people add up to a sum.
type equation struct {
	people []int
	sum    float64
}

func square(x float64) float64 { return x * x }

// leastSquares returns, of the values that fit the equations best, those nearest to start. It is the method of conjugate gradients.
func leastSquares(equations []equation, people int, start float64) []float64 {
	values, direction, residuals := make([]float64, people), make([]float64, people), make([]float64, len(equations))
	for i := range values {
		values[i] = start
	}
	for i, e := range equations {
		residuals[i] = e.sum - start*float64(len(e.people))
	}
	for step, before := 0, math.Inf(1); step < 4*people; step++ {
		gradient, size := make([]float64, people), 0.0
		for i, e := range equations {
			for _, person := range e.people {
				gradient[person] += residuals[i]
			}
		}
		for _, g := range gradient {
			size += g * g
		}
		if size < 1e-12 {
			break
		}
		for person, g := range gradient {
			direction[person] = g + size/before*direction[person]
		}
		moves, length := make([]float64, len(equations)), 0.0
		for i, e := range equations {
			for _, person := range e.people {
				moves[i] += direction[person]
			}
			length += moves[i] * moves[i]
		}
		for person := range values {
			values[person] += size / length * direction[person]
		}
		for i := range residuals {
			residuals[i] -= size / length * moves[i]
		}
		before = size
	}
	return values
}

// The recipient knows just who is in each group, and has every table drawn so that subtraction would show person 0.
func TestLeastSquaresOverFiftyTablesIsNoBetterThanGuessingTheMean(t *testing.T) {
	const people, trials = 60, 150
	random := rand.New(rand.NewPCG(3, 4))
	p := planOf(plan.Aggregate, `columns = [{name = 'in', role = 'group', values = ['yes']}, {name = 'v', role = 'measure'}]
tables = [{name = 'some', by = ['in'], statistics = ['mean']}]`)
	for name, value := range map[string]func() float64{
		"normal": func() float64 { return 80 + 15*random.NormFloat64() }, "skewed": func() float64 { return math.Exp(random.NormFloat64()) },
		"yes or no": func() float64 { return math.Floor(random.Float64() + 0.3) },
	} {
		// The squared errors of guessing the mean, of least squares, and of least squares if there were no noise.
		var guess, target, anyone, unguarded float64
		for trial := range trials {
			by, values, mean := Publisher{Key: noise.NewKey(fmt.Sprint(name, trial))}, make([]float64, people), 0.0
			for i := range values {
				values[i] = value()
				mean += values[i] / people
			}
			var published, exact []equation
			var others []int
			for n := range 2 * max(1+random.IntN(25), 25*(trial%2)) {
				members := append([]int{0}, others...)
				if n%2 == 0 {
					others = random.Perm(people - 1)[:20+random.IntN(people-21)]
					for i := range others {
						others[i]++
					}
					members = others
				}
				lines, sum := make([][]string, people), 0.0
				for i := range lines {
					lines[i] = []string{"no", table.Format(values[i]), "p" + strconv.Itoa(i)}
				}
				for _, i := range members {
					lines[i][0], sum = "yes", sum+values[i]
				}
				printed, _ := figure(parseCSV(Must(Make(t.Context(), p, table.New(p.Inputs(), lines), by)).CSV), row{"statistic": "mean"})
				published, exact = append(published, equation{members, printed * float64(len(members))}), append(exact, equation{members, sum})
			}
			estimates := leastSquares(published, people, mean)
			for i, estimate := range estimates {
				guess, anyone = guess+square(mean-values[i])/people, anyone+square(estimate-values[i])/people
			}
			target, unguarded = target+square(estimates[0]-values[0]), unguarded+square(leastSquares(exact, people, mean)[0]-values[0])
		}
		t.Logf("%s: the recipient's error is %.2f of a guess's for the target, and %.2f for anyone", name, math.Sqrt(target/guess), math.Sqrt(anyone/guess))
		if unguarded > guess/1000 || target < guess || anyone < guess {
			t.Errorf("%s: squared errors of %v for the target, %v for anyone and %v without noise, where a guess has %v", name, target, anyone, unguarded, guess)
		}
	}
}
