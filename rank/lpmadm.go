package rank

import (
	"cmp"
	"math/bits"
	"slices"
)

// lpmadm pre-sequences the candidates and then divides them. Dividing keeps
// each part in pre-sequence order, so a part's middle is the paper's pivot.
func (s *Sorter) lpmadm(method Method, candidates [][]Value) {
	s.spare = zeroed(s.spare, len(candidates))
	s.random.Seed(s.Seed, 0)
	if method == LPMADMMeanRank {
		s.scoreByMeanRank(candidates)
	} else {
		s.scoreBy(weightedSum, candidates)
	}
	s.orderByScore()

	// A pre-sequence can mislead at every step. Below twice the ideal depth,
	// random pivots take over, which need O(m log m) comparisons on average
	// for any input, with or without cycles.
	guided := 2 * bits.Len(uint(len(candidates)))
	if method == LPMADMRandom {
		guided = 0
	}
	s.divide(candidates, s.order, guided)
}

// scoreByMeanRank scores by equation 21, with places counted from the worst and
// as shares of the column, since missing values make columns differ in length.
// Equal values share their mean place, and a missing one takes the middle.
func (s *Sorter) scoreByMeanRank(candidates [][]Value) {
	if len(candidates) == 0 {
		return
	}
	for attribute := range candidates[0] {
		known := s.spare[:0]
		for i, c := range candidates {
			if c[attribute].known {
				known = append(known, i)
			}
		}
		byValue := func(i, j int) int { return cmp.Compare(candidates[i][attribute].v, candidates[j][attribute].v) }
		slices.SortFunc(known, byValue)
		for first, end := 0, 0; first < len(known); first = end {
			for end < len(known) && byValue(known[first], known[end]) == 0 {
				end++
			}
			for _, i := range known[first:end] {
				s.scores[i] += float64(first+end-len(known)) / float64(len(known))
			}
		}
	}
}

// divide orders part, choosing pivots by the pre-sequence for the first guided
// layers. It recurses on the smaller side only, so never deeper than log₂ m.
func (s *Sorter) divide(candidates [][]Value, part []int, guided int) {
	for len(part) > 1 {
		var pivot int
		if guided--; guided >= 0 {
			pivot = fullestNearMiddle(candidates, part)
		} else {
			drawn, _ := bits.Mul64(s.random.Uint64(), uint64(len(part)))
			pivot = int(drawn)
		}
		place := s.partition(candidates, part, pivot)
		small, large := part[:place], part[place+1:]
		if len(small) > len(large) {
			small, large = large, small
		}
		s.divide(candidates, small, guided)
		part = large
	}
}

// fullestNearMiddle returns the position of the candidate nearest the middle
// among those with the most attributes. A pivot that lacks an attribute would
// separate the others without regard to it.
func fullestNearMiddle(candidates [][]Value, part []int) int {
	middle := (len(part) - 1) / 2
	best, most := middle, -1
	for step := range part {
		at := middle - step/2
		if step%2 == 1 {
			at = middle + (step+1)/2
		}
		c := candidates[part[at]]
		if n := shared(c, c); n == len(c) {
			return at
		} else if n > most {
			best, most = at, n
		}
	}
	return best
}

// partition moves those that rank above part[at] before it and the rest after
// it, keeping their order, and returns its new position.
func (s *Sorter) partition(candidates [][]Value, part []int, at int) int {
	pivot := part[at]
	above, below := 0, s.spare[:0]
	for position, i := range part {
		if position == at {
			continue
		}
		lead := Compare(candidates[i], candidates[pivot])
		wins := lead > 0
		if lead == 0 {
			wins = i < pivot
			if shared(candidates[i], candidates[pivot]) == 0 {
				// This tie says nothing, and the pre-sequence does.
				wins = position < at
			}
		}
		if wins {
			part[above] = i
			above++
		} else {
			below = append(below, i)
		}
	}
	part[above] = pivot
	copy(part[above+1:], below)
	s.comparisons += len(part) - 1
	return above
}

// shared counts the attributes that both candidates have.
func shared(a, b []Value) int {
	n := 0
	for i := range a {
		if a[i].known && b[i].known {
			n++
		}
	}
	return n
}
