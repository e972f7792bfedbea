package cohort

import "slices"

const (
	sweeps = 4
	// partners is how many of the nearest classes an atom tries to trade with.
	partners = 4
)

// A search lowers a block's loss, and keeps every class within the rules.
type search struct {
	*block
	moves int
	// tried is the count of moves when each atom last found nothing to gain.
	tried   []int
	nearest []offer
}

func (b *block) improve() {
	s := &search{block: b, moves: 1, tried: make([]int, len(b.atoms)), nearest: make([]offer, 0, partners)}
	for _, c := range b.classes {
		c.changed = s.moves
	}
	for sweep, before := 0, 0; sweep < sweeps && s.moves > before; sweep++ {
		before = s.moves
		for _, c := range b.classes {
			for i := 0; i < len(c.members) && c.cost > 0; i++ {
				s.trade(c, i)
			}
		}
		if sweep%3 == 1 {
			for _, c := range b.classes {
				s.dissolve(c)
			}
			b.classes = slices.DeleteFunc(b.classes, func(c *class) bool { return len(c.members) == 0 })
		}
	}
}

// trade moves the i-th member of from to another class, or swaps it for a member there, if that gains.
func (s *search) trade(from *class, i int) {
	leaver, rest := from.members[i], from.without[i]
	restRows, restLoss := from.rows-s.rows(leaver), s.loss(rest, rest)
	canLeave := s.allows(from, leaver, none)
	if !canLeave && restLoss*from.rows == from.cost {
		return // the class would be as wide without it
	}
	since := s.tried[leaver]
	if from.changed > since {
		since = 0
	}
	s.nearest = s.nearest[:0]
	for index, to := range s.classes {
		if to.changed > since && to != from {
			s.nearest = shortlist(s.nearest, offer{index, s.joining(to, leaver)})
		}
	}
	var best *class
	gain, comer := int64(0), none
	for _, near := range s.nearest {
		to := s.classes[near.index]
		if g := from.cost - restRows*restLoss - near.cost; canLeave && g > gain && s.allows(to, none, leaver) {
			best, gain, comer = to, g, none
		}
		for j, other := range to.members {
			g := from.cost + to.cost - (restRows+s.rows(other))*s.loss(rest, s.boxOf[other])
			if g <= gain {
				continue
			}
			g -= (to.rows - s.rows(other) + s.rows(leaver)) * s.loss(to.without[j], s.boxOf[leaver])
			if g > gain && s.allows(from, leaver, other) && s.allows(to, other, leaver) {
				best, gain, comer = to, g, other
			}
		}
	}
	if s.tried[leaver] = s.moves; best != nil {
		s.exchange(from, leaver, comer)
		s.exchange(best, comer, leaver)
	}
}

// exchange changes a class as gather would, in the same order.
func (s *search) exchange(c *class, less, with int) {
	if c.members = slices.DeleteFunc(c.members, func(member int) bool { return member == less }); with != none {
		c.members = append(c.members, with)
	}
	s.moves++
	s.measure(c).changed = s.moves
}

// dissolve shares a class out among the others, if they lose less by it than it does.
func (s *search) dissolve(c *class) {
	var homes []*class
	left := c.cost
	for _, member := range c.members {
		if left <= 0 {
			break
		}
		home := s.cheapestHome(member, c)
		if home == nil {
			break
		}
		left -= s.joining(home, member)
		home.members, homes = append(home.members, member), append(homes, home)
		s.measure(home)
	}
	if left > 0 && len(homes) == len(c.members) {
		for _, home := range homes {
			s.exchange(home, none, none)
		}
		c.members = nil
		return
	}
	for _, home := range homes {
		home.members = home.members[:len(home.members)-1]
		s.measure(home)
	}
}
