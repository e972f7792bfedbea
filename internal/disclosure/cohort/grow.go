package cohort

import "slices"

// grow makes classes around one seed after another, and returns the atoms that are left.
// The oddest atoms are the first seeds, while they still have a choice of neighbours.
func (b *block) grow() (left []int) {
	left = b.oddestFirst()
	taken, nearest := make([]bool, len(b.atoms)), make([]offer, 0, 3*min(b.rules.k, len(b.atoms))+24)
	for len(left) > 0 {
		seed := left[0]
		nearest = nearest[:0]
		for _, other := range left[1:] {
			nearest = shortlist(nearest, offer{other, b.loss(b.boxOf[seed], b.boxOf[other])})
		}
		members := b.around(seed, nearest)
		if members == nil && len(nearest) < len(left)-1 {
			var everyone []offer
			for _, other := range left[1:] {
				everyone = append(everyone, offer{index: other})
			}
			members = b.around(seed, everyone)
		}
		if members == nil {
			return left
		}
		for _, member := range members {
			taken[member] = true
		}
		left = slices.DeleteFunc(left, func(other int) bool { return taken[other] })
		b.classes = append(b.classes, b.measure(&class{members: members}))
	}
	return nil
}

// oddestFirst orders the atoms by their distance from a sample of the others.
func (b *block) oddestFirst() (order []int) {
	const sample = 32
	oddness := make([]offer, len(b.atoms))
	for i := range oddness {
		oddness[i].index = i
		for other := 0; other < len(b.atoms); other += 1 + len(b.atoms)/sample {
			oddness[i].cost -= b.loss(b.boxOf[i], b.boxOf[other])
		}
	}
	slices.SortFunc(oddness, byCost)
	for _, o := range oddness {
		order = append(order, o.index)
	}
	return order
}

// around adds to seed the cheapest candidate that helps, until the rules are met. It returns nil if none helps.
func (b *block) around(seed int, candidates []offer) []int {
	members, covered := []int{seed}, slices.Clone(b.boxOf[seed])
	for people := int(b.atoms[seed].people); ; {
		short := 0.0
		if people >= b.rules.k {
			if short = b.rules.shortfall(b.gather(members, none, none)); short == 0 {
				return members
			}
		}
		isNew := func(next int) bool {
			return !b.rules.shared || b.atoms[next].people > 1 || !slices.ContainsFunc(members, func(m int) bool { return b.atoms[m].first == b.atoms[next].first })
		}
		best := offer{index: none}
		for i, candidate := range candidates {
			cost := b.loss(covered, b.boxOf[candidate.index])
			if best.index != none && cost >= best.cost {
				continue
			}
			if short == 0 && isNew(candidate.index) || short > 0 && b.rules.shortfall(b.gather(members, none, candidate.index)) < short {
				best = offer{i, cost}
			}
		}
		if best.index == none {
			return nil
		}
		next := candidates[best.index].index
		if isNew(next) {
			people += int(b.atoms[next].people)
		}
		members, candidates = append(members, next), slices.Delete(candidates, best.index, best.index+1)
		if b.rules.overlapping {
			people = b.rules.people(b.gather(members, none, none))
		}
		b.widen(covered, b.boxOf[next])
	}
}

// place gives each atom to the cheapest class that can take it. Those that none can take become
// a class, which swallows its neighbours until it meets the rules. The block as a whole does.
func (b *block) place(left []int) {
	rest := &class{}
	for _, member := range left {
		if home := b.cheapestHome(member, nil); home != nil {
			home.members = append(home.members, member)
			b.measure(home)
		} else {
			rest.members = append(rest.members, member)
		}
	}
	if len(rest.members) == 0 {
		return
	}
	for len(b.classes) > 0 && !b.allows(b.measure(rest), none, none) {
		nearest := make([]offer, 0, 1)
		for i, c := range b.classes {
			nearest = shortlist(nearest, offer{i, (rest.rows+c.rows)*b.loss(rest.box, c.box) - c.cost})
		}
		i := nearest[0].index
		rest.members, b.classes = append(rest.members, b.classes[i].members...), slices.Delete(b.classes, i, i+1)
	}
	// Diversity is counted in the atoms' order, and the block passed in its own.
	if len(b.classes) == 0 {
		slices.Sort(rest.members)
	}
	b.classes = append(b.classes, b.measure(rest))
}

func (b *block) cheapestHome(member int, except *class) (home *class) {
	var least int64
	for _, c := range b.classes {
		if c == except || len(c.members) == 0 {
			continue
		}
		if cost := b.joining(c, member); (home == nil || cost < least) && (len(b.rules.sensitive) == 0 || b.allows(c, none, member)) {
			home, least = c, cost
		}
	}
	return home
}
