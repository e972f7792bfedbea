package check

import (
	"errors"
	"strings"
	"testing"
)

func TestEachBrokenRuleIsFound(t *testing.T) {
	cohort := func(people []int32, second Column) Evidence {
		second.Name = "b"
		return Evidence{K: 2, People: people, Columns: []Column{{Name: "a", Quasi: true}, second}}
	}
	aggregate := func(figures ...Figure) Evidence {
		return Evidence{K: 5, Rounding: 5, Figures: figures, Columns: []Column{{Name: "t"}, {Name: "g"}, {Name: "s"}, {Name: "m"}, {Name: "p"}, {Name: "v"}, {Name: "e"}}}
	}
	private := aggregate(Figure{})
	private.Epsilon, private.Rounding, private.Columns[1].Values = 1, 1, []string{"x"}
	four := []int32{0, 1, 2, 3}
	for _, c := range []struct {
		rows     string
		evidence Evidence
		want     error
	}{
		{"x,1 x,2 y,1 y,2", cohort(four, Column{L: 2, T: 0.01}), nil},
		{"x,1 x,2 y,1", cohort(four, Column{}), errShape},
		{"x,1 x,2 x,1 y,2", cohort(four, Column{}), errSmall},
		{"x,1 x,2 y,1 y,2", cohort([]int32{0, 1, 2, 2}, Column{}), errSmall},
		{"x,1 x,2 y,1 y,", cohort(four, Column{L: 2}), errAlike},
		{"x,1 x,2 x,3 x,1 x,1", cohort([]int32{0, 0, 0, 1, 2}, Column{L: 3}), errAlike},
		{"x,1 x,2 x,1", cohort([]int32{0, 0, 1}, Column{L: 2}), nil},
		// Along the order each class is 1/3 from the whole, and as categories 1/2.
		{"x,1 x,2 y,9 y,10", cohort(four, Column{T: 0.34, Ordered: true}), nil},
		{"x,1 x,2 y,9 y,10", cohort(four, Column{T: 0.33, Ordered: true}), errFar},
		{"x,1 x,2 y,9 y,10", cohort(four, Column{T: 0.49}), errFar},
		{"x,1 x,2 x,3 y,1 y,3 y,", cohort([]int32{0, 1, 2, 3, 4, 5}, Column{T: 0.17, Ordered: true}), nil},
		{"x,1 x,2 y, y,NA", cohort(four, Column{T: 0.49, Ordered: true}), errFar},
		{"x,HIV x,hiv x,#N/A x,'-", cohort(four, Column{L: 2}), errAlike},
		{"x,1980 x,1980-02-03 x,1 x,1", cohort(four, Column{Years: true}), errDate},
		{"x,-1 x,=1 x,1 x,1", cohort(four, Column{}), errFormula},
		{"x,89 x,93 x,1 x,1", cohort(four, Column{Age: true}), errAge},
		{"x,* x,02138 x,* x,*", cohort(four, Column{ZIP: true}), errZIP},
		{"x,1 x," + strings.Repeat("a1", 16) + " x,1 x,1", cohort(four, Column{}), errID},

		{"t,x,count,,,10,9 t,*,total,,,20,9 t,x,percent,,,50,30", aggregate(Figure{People: 11}, Figure{People: 20}, Figure{People: 11, Exact: 55}), nil},
		{"t,x,count,,,10,9 t,*,total,,,20,9 t,x,percent,,,55,30", aggregate(Figure{People: 11}, Figure{People: 20}, Figure{People: 11, Exact: 55}), errRest},
		{"t,x,count,,,5,9", aggregate(Figure{People: 4}), errSmall},
		{"t,x,count,,,11,9", aggregate(Figure{People: 11}), errFigure},
		{"t,x,count,,,10,0", aggregate(Figure{People: 10}), errQuiet},
		{"t,x,histogram,m,low,25,9", aggregate(Figure{People: 15}), errMargin},
		{"t,x,mean,m,,1,0.5", aggregate(Figure{People: 9, Largest: 0.6, Exact: 1}), errQuiet},
		{"t,x,sum,m,,1,0.5", aggregate(Figure{People: 9, Exact: 2}), errMargin},
		{"t,x,quantile,m,0.9,1,1", aggregate(Figure{People: 20, Below: 18, Above: 2}), errSmall},
		{"t,x,maximum,m,,1,1", aggregate(Figure{People: 20}), errFigure},

		{"t,x,count,,,5,3", private, nil},
		{"t,*,total,,,-1,3", private, nil},
		{"t,x,count,,,4,3", private, errSmall},
		{"t,x,count,,,5,1", private, errQuiet},
		{"t,y,count,,,5,3", private, errGroup},
	} {
		header := map[bool]string{true: "a,b\n", false: "t,g,s,m,p,v,e\n"}[c.evidence.People != nil]
		if err := Output([]byte(header+strings.ReplaceAll(c.rows, " ", "\n")), c.evidence, true); errors.Unwrap(err) != c.want { //nolint:errorlint // The causes have no codes.
			t.Errorf("%s: got %v, want %v", c.rows, err, c.want)
		}
	}
}
