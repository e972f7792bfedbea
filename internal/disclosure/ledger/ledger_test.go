package ledger

import (
	"encoding/json"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// thinnest tries every sum of new cells less every sum of old ones, and returns the fewest people that any leaves.
func thinnest(old, fresh Layer) int {
	cells, fewest := slices.Concat(old.Cells, fresh.Cells), 1000
	for chosen := 1; chosen < 1<<len(cells); chosen++ {
		left := map[Token]bool{}
		for i, cell := range cells {
			for _, person := range cell.People {
				if left[person] = left[person] != (chosen>>i&1 == 1); !left[person] {
					delete(left, person)
				}
			}
		}
		if len(left) > 0 {
			fewest = min(fewest, len(left))
		}
	}
	return fewest
}

func without(all Layer, withheld []bool) (rest Layer) {
	for i, cell := range all.Cells {
		if !withheld[i] {
			rest.Cells = append(rest.Cells, cell)
		}
	}
	return rest
}

func TestScreeningAgreesWithTryingEverySum(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		k, layers := rapid.IntRange(2, 4).Draw(rt, "k"), [2]Layer{}
		for i := range layers {
			layers[i] = Layer{Counted: true, Cells: make([]Cell, 5)}
		}
		for person := range Token(rapid.IntRange(10, 30).Draw(rt, "people")) {
			cell := rapid.IntRange(0, 4).Draw(rt, "cell")
			for i := range layers {
				layers[i].Cells[cell].People = append(layers[i].Cells[cell].People, person)
				if rapid.IntRange(0, 3).Draw(rt, "moves") == 3 {
					cell = rapid.IntRange(0, 4).Draw(rt, "to")
				}
			}
		}
		for i := range layers {
			layers[i].Cells = slices.DeleteFunc(layers[i].Cells[:4], func(c Cell) bool { return len(c.People) < k })
		}
		old, fresh := layers[0], layers[1]
		withheld := Screen(fresh, k, []Entry{{K: k, Layers: []Layer{old}}})
		if people := thinnest(old, without(fresh, withheld)); people < k {
			rt.Fatalf("%v less %v, without %v, leaves %d", fresh.Cells, old.Cells, withheld, people)
		}
		if thinnest(old, fresh) >= k && slices.Contains(withheld, true) {
			rt.Fatalf("%v is safe beside %v, and lost %v", fresh.Cells, old.Cells, withheld)
		}
	})
}

func FuzzParse(f *testing.F) {
	layer := Layer{Counted: true, Columns: []string{"a"}, Cells: []Cell{{People: []Token{1, 2}, Values: [][]uint32{{3, 4}}}}}
	seed := New()
	seed.Entries = []Entry{{K: 2, Cohort: true, Layers: []Layer{layer}}}
	text, _ := json.Marshal(seed)
	f.Add(text)
	f.Fuzz(func(t *testing.T, file []byte) {
		if l, err := Parse(file); err == nil {
			Screen(layer, 2, l.Entries)
			if l.Forget(map[Token]bool{1: true}); len(l.History([]string{"a"}).Of[1]) > 0 {
				t.Fatal("someone who was forgotten is still known")
			}
		}
	})
}
