package rank_test

import (
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"slices"
	"testing"

	"github.com/meshrank/meshrank/internal/decompose"
	"github.com/meshrank/meshrank/rank"
)

func TestTraditionalMethodsAreTheTextbooks(t *testing.T) {
	r := seeded(4)
	for range 500 {
		set := randomSet(r, 2+r.IntN(10), 1+r.IntN(6))
		weights := literalWeights(set...)
		saw, wp, topsis := sorted(t, rank.SAW, set), sorted(t, rank.WP, set), sorted(t, rank.TOPSIS, set)
		for i, c := range set {
			product, toBest, toWorst := 1.0, 0.0, 0.0
			for j, w := range weights {
				best, worst := 0.0, 1.0
				for _, other := range set {
					best, worst = max(best, number(other[j])), min(worst, number(other[j]))
				}
				product *= math.Pow(number(c[j]), w)
				toBest, toWorst = math.Hypot(toBest, w*(number(c[j])-best)), math.Hypot(toWorst, w*(number(c[j])-worst))
			}
			got := []float64{saw.Scores[i], wp.Scores[i], topsis.Scores[i]}
			want := []float64{literalUtility(weights, c), product, toWorst / (toBest + toWorst)}
			if !slices.EqualFunc(got, want, near) {
				t.Fatalf("candidate %d of %v: SAW, WP and TOPSIS give %v, want %v", i, set, got, want)
			}
		}
	}
}

func TestEveryMethodOrdersAnySet(t *testing.T) {
	r := seeded(5)
	for range 500 {
		set := coarseSet(r, r.IntN(20), r.IntN(5))
		for _, method := range allMethods {
			result := sorted(t, method, set)
			indices := slices.Sorted(slices.Values(result.Order))
			if len(slices.Compact(indices)) != len(set) {
				t.Fatalf("%s orders %v as %v", method, set, result.Order)
			}
			for place := 1; place < len(set) && result.Scores != nil; place++ {
				if descending := result.Scores[result.Order[place-1]] >= result.Scores[result.Order[place]]; !descending {
					t.Fatalf("%s orders %v as %v, against its scores %v", method, set, result.Order, result.Scores)
				}
			}
		}
	}
}

func TestOrdersThatAllMethodsShare(t *testing.T) {
	k := rank.Known
	for name, c := range map[string]struct {
		set  [][]rank.Value
		want []int
	}{
		"ties keep their order": {
			[][]rank.Value{rank.Values(0.2, 0.2), rank.Values(0.7, 0.7), rank.Values(0.2, 0.2), rank.Values(0.7, 0.7)}, []int{1, 3, 0, 2},
		},
		"missing is not zero": {[][]rank.Value{rank.Values(0.8, 0.9), {k(0.9), missing}}, []int{1, 0}},
		"an empty candidate parts no others": {
			[][]rank.Value{{k(0.1)}, {missing}, {k(0.9)}}, []int{2, 1, 0},
		},
	} {
		for _, method := range allMethods {
			if got := sorted(t, method, c.set).Order; !slices.Equal(got, c.want) {
				t.Errorf("%s: %s gives %v, want %v", name, method, got, c.want)
			}
		}
	}
}

func TestWithoutCyclesLPMADMIsPMADM(t *testing.T) {
	r := seeded(6)
	for checked := 0; checked < 2000; {
		set := randomSet(r, 2+r.IntN(12), 1+r.IntN(5))
		set = append(set, set[r.IntN(len(set))])
		if hasCycle(t, set) {
			continue
		}
		checked++
		want := sorted(t, rank.PMADM, set).Order
		for _, method := range lpmadmMethods {
			if got := sorted(t, method, set).Order; !slices.Equal(got, want) {
				t.Fatalf("%s orders %v as %v, PMADM as %v", method, set, got, want)
			}
		}
	}
}

func TestWithCyclesNobodyBeatsTheOneJustAbove(t *testing.T) {
	r := seeded(7)
	for range 300 {
		set := randomSet(r, 30, 4)
		for _, method := range lpmadmMethods {
			order := sorted(t, method, set).Order
			for i := 1; i < len(order); i++ {
				if rank.Compare(set[order[i]], set[order[i-1]]) > 0 {
					t.Fatalf("%s puts %v below %v", method, set[order[i]], set[order[i-1]])
				}
			}
		}
	}
}

func TestSortRefuses(t *testing.T) {
	for _, bad := range [][]rank.Value{
		rank.Values(0, math.NaN()), rank.Values(math.Inf(1), 0), rank.Values(math.Inf(-1), 0),
		rank.Values(1.01, 0), rank.Values(-0.01, 0), rank.Values(1), rank.Values(1, 1, 1),
	} {
		set := [][]rank.Value{rank.Values(0, 1), bad}
		for _, method := range allMethods {
			if _, err := rank.Sort(method, set); !errors.Is(err, rank.ErrInvalid) {
				t.Errorf("%s with %v: error %v", method, bad, err)
			}
		}
		if _, err := rank.Cycles(set); !errors.Is(err, rank.ErrInvalid) {
			t.Errorf("Cycles with %v: error %v", bad, err)
		}
	}
	if _, err := rank.Sort("best", threeCycle); !errors.Is(err, rank.ErrInvalid) {
		t.Errorf("an unknown method: error %v", err)
	}
}

func TestFirstApproachStaysNearTheLowerBound(t *testing.T) {
	r := seeded(8)
	for _, m := range []int{10, 15, 20, 31, 50, 63, 100, 127, 150, 200, 255, 300} {
		const sets = 100
		total := 0
		for range sets {
			total += sorted(t, rank.LPMADM, randomSet(r, m, 4)).Comparisons
		}
		ratio := float64(total) / sets / float64(decompose.LeastComparisons(m))
		t.Logf("%d candidates: %.3f times the least", m, ratio)
		if ratio < 1 || ratio > 1.3 {
			t.Errorf("%d candidates take %.3f times the least comparisons", m, ratio)
		}
	}
}

func TestLargeSetsAreNotQuadratic(t *testing.T) {
	const m = 100_000
	r := seeded(9)
	for name, candidate := range map[string]func(x float64) []rank.Value{
		"ascending":  func(x float64) []rank.Value { return rank.Values(x, x) },
		"descending": func(x float64) []rank.Value { return rank.Values(1-x, 1-x) },
		"equal":      func(float64) []rank.Value { return rank.Values(0.5, 0.5) },
		"all tied":   func(x float64) []rank.Value { return rank.Values(x, 1-x) },
		"empty":      func(float64) []rank.Value { return make([]rank.Value, 2) },
		"all cycles": func(float64) []rank.Value { return threeCycle[r.IntN(3)] },
	} {
		set := make([][]rank.Value, m)
		for i := range set {
			set[i] = candidate(float64(i) / m)
		}
		for _, method := range lpmadmMethods {
			if got, least := sorted(t, method, set).Comparisons, decompose.LeastComparisons(m); got > 3*least {
				t.Errorf("%s, %s: %d comparisons where %d could do", name, method, got, least)
			}
		}
	}
}

func TestSorterIsReusable(t *testing.T) {
	r := seeded(10)
	var sorter rank.Sorter
	for _, m := range []int{20, 3, 0, 12} {
		set := coarseSet(r, m, 4)
		for _, method := range allMethods {
			got, err := sorter.Sort(method, set)
			if want := sorted(t, method, set); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
				t.Errorf("%s again: %v, %v; want %v", method, got, err, want)
			}
			if n := testing.AllocsPerRun(10, func() { _, _ = sorter.Sort(method, set) }); n != 0 {
				t.Errorf("%s allocates %v times", method, n)
			}
		}
	}
}

func TestSeedDecidesRandomPivots(t *testing.T) {
	first := map[int]bool{}
	for seed := range uint64(30) {
		result, err := (&rank.Sorter{Seed: seed}).Sort(rank.LPMADMRandom, threeCycle)
		if err != nil {
			t.Fatal(err)
		}
		first[result.Order[0]] = true
	}
	if len(first) != 3 {
		t.Errorf("only %v ever lead the cycle", first)
	}
}

// A failure on one architecture alone means that a product was fused with a
// sum there, or that a function of package math rounds differently.
func TestSameBitsOnEveryArchitecture(t *testing.T) {
	r, hash := seeded(11), fnv.New64a()
	for range 200 {
		set := randomSet(r, 12, 4)
		for _, method := range allMethods {
			fmt.Fprintln(hash, sorted(t, method, set))
		}
		threshold, _ := rank.Threshold(set[0], set[1], 0, 0.05)
		scaled, _ := rank.Scale{Worst: 0.9, Best: 0.1}.Value(number(set[0][0]))
		fmt.Fprintln(hash, rank.Compare(set[0], set[1]), rank.Weights(set[0], set[1]), threshold, scaled)
	}
	if got, want := hash.Sum64(), uint64(0x4c28fca756f84830); got != want {
		t.Errorf("results hash to %#x, want %#x", got, want)
	}
}

func TestCyclesAreWhatChainsOfWinsJoin(t *testing.T) {
	r := seeded(12)
	for round := range 600 {
		set := randomSet(r, 12, 4)
		if round%2 == 0 {
			set = coarseSet(r, 8, 3)
		}
		var reaches [12][12]bool
		for i := range set {
			for j := range set {
				reaches[i][j] = rank.Compare(set[i], set[j]) > 0
			}
		}
		for via := range set {
			for i := range set {
				for j := range set {
					reaches[i][j] = reaches[i][j] || reaches[i][via] && reaches[via][j]
				}
			}
		}
		cycles, err := rank.Cycles(set)
		if err != nil {
			t.Fatal(err)
		}
		var group [12]int
		for g, members := range cycles {
			for _, i := range members {
				group[i] = g + 1
			}
		}
		for i := range set {
			for j := range set {
				together := group[i] != 0 && group[i] == group[j]
				if together != (reaches[i][j] && reaches[j][i]) || reaches[i][j] && group[j] != 0 && group[i] > group[j] {
					t.Fatalf("cycles of %v: %v is wrong about %d and %d", set, cycles, i, j)
				}
			}
		}
	}
}
