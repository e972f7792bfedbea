package ledger

import (
	"iter"
	"slices"
)

type edge struct {
	a, b   int32
	weight int
}

// thinCuts yields the edges of cuts that weigh less than k and more than nothing. It yields at least one if the
// graph has any. It is Nagamochi and Ibaraki's method: join nodes that no such cut can part, and look at what is left.
func thinCuts(nodes int, edges []edge, k int) iter.Seq[[]edge] {
	return func(yield func([]edge) bool) {
		joined := make(unions, nodes)
		for i := range joined {
			joined[i] = int32(i)
		}
		for left := slices.Clone(edges); len(left) > 0; {
			around := make([][]edge, nodes)
			left = slices.DeleteFunc(left, func(e edge) bool { return joined.find(e.a) == joined.find(e.b) })
			for _, e := range left {
				a, b := joined.find(e.a), joined.find(e.b)
				around[a], around[b] = append(around[a], e), append(around[b], e)
			}
			thin := slices.DeleteFunc(slices.Clone(around), func(cut []edge) bool {
				weight := 0
				for _, e := range cut {
					weight += e.weight
				}
				return weight == 0 || weight >= k
			})
			if len(thin) == 0 {
				joined.contract(around, k)
			}
			// A cut that has been reported is closed, so that the search can go on past it.
			for _, cut := range thin {
				if joined.find(cut[0].a) != joined.find(cut[0].b) && !yield(cut) {
					return
				}
				joined.join(cut[0].a, cut[0].b)
			}
		}
	}
}

// unions maps each node toward the one that stands for its group.
type unions []int32

func (u unions) find(node int32) int32 {
	for u[node] != node {
		u[node] = u[u[node]]
		node = u[node]
	}
	return node
}

func (u unions) join(a, b int32) { u[u.find(a)] = u.find(b) }

// contract visits next whichever node is most tied to those visited. An edge
// that brings a node's tie to k has k paths between its ends, which can be joined.
func (u unions) contract(around [][]edge, k int) {
	tie, visited := make([]int, len(around)), make([]bool, len(around))
	var safe []edge
	byTie := make([][]int32, k+1)
	for start := range around {
		byTie[0] = append(byTie[0], int32(start))
		for top := 0; top >= 0; {
			last := len(byTie[top]) - 1
			if last < 0 {
				top--
				continue
			}
			node := byTie[top][last]
			if byTie[top] = byTie[top][:last]; visited[node] {
				continue
			}
			visited[node] = true
			for _, e := range around[node] {
				other := u.find(e.a) + u.find(e.b) - node
				if visited[other] {
					continue
				}
				if tie[other] = min(k, tie[other]+e.weight); tie[other] == k {
					safe = append(safe, e)
				}
				byTie[tie[other]], top = append(byTie[tie[other]], other), max(top, tie[other])
			}
		}
	}
	for _, e := range safe {
		u.join(e.a, e.b)
	}
}
