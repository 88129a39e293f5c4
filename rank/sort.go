package rank

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
)

// Method is a way to order a set of candidates.
type Method string

// The pairwise methods order by [Compare]. They agree with each other whenever
// some order agrees with every comparison, ties included.
const (
	// LPMADM is a quicksort whose pivot is the middle candidate by SAW: the
	// paper's first approach. It takes O(m log m) comparisons. Within a cycle
	// the order depends on the pivots.
	LPMADM Method = "lpmadm"
	// LPMADMMeanRank takes the middle candidate by mean place in the single
	// attributes: the paper's second approach (equation 21).
	LPMADMMeanRank Method = "lpmadm-mean-rank"
	// LPMADMRandom takes a random pivot, drawn from [Sorter.Seed].
	LPMADMRandom Method = "lpmadm-random"
	// PMADM compares all m(m−1)/2 pairs and orders by the number of wins, a
	// tie counting as half of one.
	PMADM Method = "pmadm"
)

// The traditional methods give each candidate one utility, under the variance
// weights of the whole set. A missing attribute neither helps nor harms: it
// stands at the mean of the candidates that have it.
const (
	// SAW is simple additive weighting: the weighted sum.
	SAW Method = "saw"
	// WP is the weighted product. A zero in any attribute that varies makes
	// the utility zero.
	WP Method = "wp"
	// TOPSIS is closeness to the best value of every attribute, relative to
	// the distance from the worst.
	TOPSIS Method = "topsis"
)

// Result is the outcome of ordering a set.
type Result struct {
	// Order holds the candidates' indices, best first. Candidates that tie
	// keep the order in which they were given.
	Order []int
	// Scores holds each candidate's utility (0..1) under a traditional method
	// and its wins under PMADM, by candidate index. The lPMADM methods give
	// none.
	Scores []float64
	// Comparisons counts the pairs that were weighed against each other. The
	// traditional methods weigh none.
	Comparisons int
}

// Sort orders candidates, each of which has the same number of attributes. It
// fails on an unknown method and on any value outside 0..1, NaN included.
func Sort(method Method, candidates [][]Value) (Result, error) {
	return new(Sorter).Sort(method, candidates)
}

// Sorter orders one set after another, and allocates only when a set is larger
// than those before it. The zero Sorter is ready to use. It is not safe for
// concurrent use.
type Sorter struct {
	// Seed decides the random pivots.
	Seed uint64

	order, spare []int
	scores       []float64
	columns      []column
	random       rand.PCG
	comparisons  int
}

// Sort is like the function [Sort], but the Result's slices are valid only
// until the next call.
func (s *Sorter) Sort(method Method, candidates [][]Value) (Result, error) {
	if err := checkAll(candidates); err != nil {
		return Result{}, err
	}
	s.order = zeroed(s.order, len(candidates))
	for i := range s.order {
		s.order[i] = i
	}
	s.scores = zeroed(s.scores, len(candidates))
	s.comparisons = 0

	switch method {
	case LPMADM, LPMADMMeanRank, LPMADMRandom:
		s.lpmadm(method, candidates)
		return Result{Order: s.order, Comparisons: s.comparisons}, nil
	case PMADM:
		s.countWins(candidates)
	case SAW:
		s.scoreBy(weightedSum, candidates)
	case WP:
		s.scoreBy(weightedProduct, candidates)
	case TOPSIS:
		s.scoreBy(closeness, candidates)
	default:
		return Result{}, fmt.Errorf("%w: unknown method %q", ErrInvalid, method)
	}
	s.orderByScore()
	return Result{Order: s.order, Scores: s.scores, Comparisons: s.comparisons}, nil
}

func (s *Sorter) countWins(candidates [][]Value) {
	for i, a := range candidates {
		for j, b := range candidates[:i] {
			switch lead := Compare(a, b); {
			case lead > 0:
				s.scores[i]++
			case lead < 0:
				s.scores[j]++
			default:
				s.scores[i] += 0.5
				s.scores[j] += 0.5
			}
		}
		s.comparisons += i
	}
}

func (s *Sorter) orderByScore() {
	slices.SortFunc(s.order, func(i, j int) int {
		return cmp.Or(cmp.Compare(s.scores[j], s.scores[i]), i-j)
	})
}

// zeroed returns n zero elements, in buffer's memory if they fit.
func zeroed[T any](buffer []T, n int) []T {
	buffer = slices.Grow(buffer[:0], n)[:n]
	clear(buffer)
	return buffer
}
