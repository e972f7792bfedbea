package ledger

import (
	"cmp"
	"maps"
	"slices"
)

// Screen is for the entries of exact aggregates, which a ledger of version 1 has. It returns which cells of layer to withhold, so that no sum of the others, less a sum of the cells of any
// one layer of entries, is about fewer than k people. Against a release with a smaller k, that one holds.
func Screen(layer Layer, k int, entries []Entry) (withheld []bool) {
	withheld = make([]bool, len(layer.Cells))
	var pairs []pair
	var places map[Token][]place
	for _, entry := range entries {
		for _, old := range entry.Layers {
			shared := sharedColumns(old, layer)
			if len(shared) > 0 || old.Counted && layer.Counted {
				if places == nil {
					places = placesIn(layer)
				}
				pairs = append(pairs, pair{links(old, layer, places, shared), len(old.Cells), min(k, entry.K)})
			}
		}
	}
	// Withholding a cell for one layer can open a difference with another.
	for settled := false; !settled; {
		settled = true
		for _, p := range pairs {
			// A change of values must not pass for cover of a change of people.
			for _, withChanges := range []bool{false, true} {
				for _, cell := range p.exposed(layer, withheld, withChanges) {
					withheld[cell], settled = true, false
				}
			}
		}
	}
	return withheld
}

func sharedColumns(old, fresh Layer) (shared [][2]int) {
	for i, name := range old.Columns {
		if j := slices.Index(fresh.Columns, name); j >= 0 {
			shared = append(shared, [2]int{i, j})
		}
	}
	return shared
}

// A place is a cell, and a person's index in it.
type place struct{ cell, index int32 }

const nowhere = -1

func placesIn(layer Layer) map[Token][]place {
	places := map[Token][]place{}
	for c, cell := range layer.Cells {
		for i, person := range cell.People {
			places[person] = append(places[person], place{int32(c), int32(i)})
		}
	}
	return places
}

// A link is the way from an old cell to a new one. Either may be nowhere.
type link struct{ old, fresh int32 }

// traffic counts the people who took a link, and those of them whose values changed on the way.
type traffic struct{ people, changed int }

func links(old, fresh Layer, freshPlaces map[Token][]place, shared [][2]int) map[link]traffic {
	all, oldPlaces := map[link]traffic{}, placesIn(old)
	add := func(from, to place) {
		t := all[link{from.cell, to.cell}]
		t.people++
		if from.cell != nowhere && to.cell != nowhere && slices.ContainsFunc(shared, func(column [2]int) bool {
			return old.Cells[from.cell].Values[column[0]][from.index] != fresh.Cells[to.cell].Values[column[1]][to.index]
		}) {
			t.changed++
		}
		all[link{from.cell, to.cell}] = t
	}
	for person, arrivals := range freshPlaces {
		// Someone in several cells stays in the groups of the same name first.
		departures, unmatched := oldPlaces[person], []place(nil)
		delete(oldPlaces, person)
		for _, to := range arrivals {
			i := slices.IndexFunc(departures, func(from place) bool { return old.Cells[from.cell].Group == fresh.Cells[to.cell].Group })
			if i < 0 {
				unmatched = append(unmatched, to)
				continue
			}
			add(departures[i], to)
			departures = slices.Delete(departures, i, i+1)
		}
		for i := range max(len(departures), len(unmatched)) {
			add(placeAt(departures, i), placeAt(unmatched, i))
		}
	}
	for _, departures := range oldPlaces {
		for _, from := range departures {
			add(from, place{cell: nowhere})
		}
	}
	return all
}

func placeAt(places []place, i int) place {
	if i < len(places) {
		return places[i]
	}
	return place{cell: nowhere}
}

// A pair is an old layer and the new one.
type pair struct {
	links    map[link]traffic
	oldCells int
	k        int
}

// exposed returns some cells to withhold, or none if the pair is safe.
//
// Take the cells as nodes, with one more for nowhere, and each person as an edge from their old cell
// to their new. Adding some new cells and subtracting some old ones leaves the people whose edges
// cross out of that set. So the pair is safe if no cut has fewer than k edges and more than none.
func (p pair) exposed(layer Layer, withheld []bool, withChanges bool) (cells []int32) {
	const outside = 0
	firstFresh := int32(1 + p.oldCells)
	var edges []edge
	for _, l := range slices.SortedFunc(maps.Keys(p.links), func(a, b link) int { return cmp.Or(int(a.old-b.old), int(a.fresh-b.fresh)) }) {
		t, from, to := p.links[l], l.old+1, int32(outside)
		if l.fresh != nowhere && !withheld[l.fresh] {
			to = firstFresh + l.fresh
		}
		edges = append(edges, edge{from, to, t.people})
		if withChanges && t.changed > 0 {
			edges = append(edges, edge{outside, to, t.changed})
		}
	}
	smaller := func(a, b int32) int32 {
		if b >= firstFresh && (a < firstFresh || len(layer.Cells[b-firstFresh].People) < len(layer.Cells[a-firstFresh].People)) {
			return b
		}
		return a
	}
	smallestBeside := make([]int32, firstFresh)
	for _, e := range edges {
		if e.a != outside {
			smallestBeside[e.a] = smaller(smallestBeside[e.a], e.b)
		}
	}
	for cut := range thinCuts(int(firstFresh)+len(layer.Cells), edges, p.k) {
		// The smallest cell that these people are in, or else that they have left the company of.
		var in, beside int32
		for _, e := range cut {
			in, beside = smaller(in, e.b), smaller(beside, smallestBeside[e.a])
		}
		if node := cmp.Or(in, beside); node != outside {
			cells = append(cells, node-firstFresh)
		}
	}
	return cells
}
