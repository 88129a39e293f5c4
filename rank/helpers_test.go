package rank_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/meshrank/meshrank/rank"
)

var (
	lpmadmMethods = []rank.Method{rank.LPMADM, rank.LPMADMMeanRank, rank.LPMADMRandom}
	allMethods    = append([]rank.Method{rank.PMADM, rank.SAW, rank.WP, rank.TOPSIS}, lpmadmMethods...)

	// In threeCycle each candidate beats the next, and the last the first.
	threeCycle = [][]rank.Value{rank.Values(0.9, 0.5, 0.1), rank.Values(0.1, 0.9, 0.5), rank.Values(0.5, 0.1, 0.9)}

	missing rank.Value
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func randomCandidate(r *rand.Rand, attributes int) []rank.Value {
	c := make([]rank.Value, attributes)
	for i := range c {
		c[i] = rank.Known(r.Float64())
	}
	return c
}

func randomSet(r *rand.Rand, m, attributes int) [][]rank.Value {
	set := make([][]rank.Value, m)
	for i := range set {
		set[i] = randomCandidate(r, attributes)
	}
	return set
}

// coarseSet is full of ties and missing attributes.
func coarseSet(r *rand.Rand, m, attributes int) [][]rank.Value {
	set := make([][]rank.Value, m)
	for i := range set {
		set[i] = make([]rank.Value, attributes)
		for j := range set[i] {
			if step := r.IntN(6); step < 5 {
				set[i][j] = rank.Known(float64(step) / 4)
			}
		}
	}
	return set
}

func number(v rank.Value) float64 {
	x, _ := v.Get()
	return x
}

func sorted(t testing.TB, method rank.Method, set [][]rank.Value) rank.Result {
	t.Helper()
	result, err := rank.Sort(method, set)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func hasCycle(t testing.TB, set [][]rank.Value) bool {
	t.Helper()
	cycles, err := rank.Cycles(set)
	if err != nil {
		t.Fatal(err)
	}
	return len(cycles) > 0
}

func without(order []int, drop int) []int {
	return slices.DeleteFunc(slices.Clone(order), func(i int) bool { return i == drop })
}

// literalWeights is equations 2 and 3 as the paper prints them.
func literalWeights(set ...[]rank.Value) []float64 {
	m, total := float64(len(set)), 0.0
	weights := make([]float64, len(set[0]))
	for i := range weights {
		mean := 0.0
		for _, c := range set {
			mean += number(c[i]) / m
		}
		for _, c := range set {
			weights[i] += (number(c[i]) - mean) * (number(c[i]) - mean) / m
		}
		total += weights[i]
	}
	for i := range weights {
		weights[i] /= total
	}
	return weights
}

// literalUtility is equations 6 and 7.
func literalUtility(weights []float64, c []rank.Value) float64 {
	u := 0.0
	for i, w := range weights {
		u += w * number(c[i])
	}
	return u
}
