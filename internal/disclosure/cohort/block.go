package cohort

import (
	"cmp"
	"slices"
)

// A block is atoms that are few enough to compare each with all. Within it an atom is its index.
type block struct {
	*space
	rules   *rules
	atoms   []*atom
	boxOf   []box
	classes []*class
	trial   []*atom
}

type class struct {
	members []int
	box     box
	rows    int64
	// cost is what all its rows lose.
	cost int64
	// without[i] is the box of every member but the i-th.
	without []box
	// changed is the count of the search's moves when it last changed.
	changed int
}

func solve(p Problem, r *rules, atoms []*atom) (classes [][]int32) {
	if len(atoms) > blockAtoms || r.people(atoms) < 2*p.K && !r.shared {
		return [][]int32{rowsOf(atoms)}
	}
	b := &block{rules: r, atoms: atoms}
	b.space, b.boxOf = newSpace(p.Quasi, atoms)
	b.place(b.grow())
	b.improve()
	for _, c := range b.classes {
		classes = append(classes, rowsOf(b.gather(c.members, none, none)))
	}
	return classes
}

func rowsOf(atoms []*atom) (rows []int32) {
	for _, a := range atoms {
		rows = append(rows, a.rows...)
	}
	return rows
}

const none = -1

// gather returns the atoms of members less one and with another. The next call reuses the slice.
func (b *block) gather(members []int, less, with int) []*atom {
	b.trial = b.trial[:0]
	for _, member := range members {
		if member != less {
			b.trial = append(b.trial, b.atoms[member])
		}
	}
	if with != none {
		b.trial = append(b.trial, b.atoms[with])
	}
	return b.trial
}

func (b *block) allows(c *class, less, with int) bool {
	return b.rules.allow(b.gather(c.members, less, with))
}

func (b *block) rows(member int) int64 { return int64(len(b.atoms[member].rows)) }

// measure brings a class up to date with its members.
func (b *block) measure(c *class) *class {
	if len(c.without) < len(c.members)+1 {
		c.without = b.boxes(len(c.members) + 2)
	}
	// One sweep each way gives every member the box of those before it and after it.
	after := c.without[len(c.members)]
	clear(after)
	for i, member := range slices.Backward(c.members) {
		copy(c.without[i], after)
		b.widen(after, b.boxOf[member])
	}
	clear(after)
	c.box, c.rows = after, 0
	for i, member := range c.members {
		b.widen(c.without[i], c.box)
		b.widen(c.box, b.boxOf[member])
		c.rows += b.rows(member)
	}
	c.cost = c.rows * b.loss(c.box, c.box)
	return c
}

// joining returns what c would lose more with another member.
func (b *block) joining(c *class, member int) int64 {
	return (c.rows+b.rows(member))*b.loss(c.box, b.boxOf[member]) - c.cost
}

// An offer is an atom or a class, and what taking it would cost.
type offer struct {
	index int
	cost  int64
}

func byCost(a, b offer) int { return cmp.Or(cmp.Compare(a.cost, b.cost), a.index-b.index) }

// shortlist adds an offer to the cheapest so far, which are in order and no more than the slice has room for.
func shortlist(cheapest []offer, next offer) []offer {
	if len(cheapest) < cap(cheapest) {
		cheapest = append(cheapest, next)
	} else if next.cost >= cheapest[len(cheapest)-1].cost {
		return cheapest
	}
	i := len(cheapest) - 1
	for ; i > 0 && cheapest[i-1].cost > next.cost; i-- {
		cheapest[i] = cheapest[i-1]
	}
	cheapest[i] = next
	return cheapest
}
