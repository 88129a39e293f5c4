package decompose

import (
	"math"
	"slices"
	"sync"
	"testing"
)

// enumerated is the largest m for which every tree is built: 208,012 of them.
const enumerated = 12

type tree struct {
	layers, divisions, comparisons int
	// layerSums is equation 23: the sum of the values of all nodes but the root.
	layerSums int
	// middle says that every pivot is in the middle.
	middle bool
	// chance is that of random pivots building this tree.
	chance float64
}

var allTrees = sync.OnceValue(func() [][]tree {
	leaf := []tree{{middle: true, chance: 1}}
	trees := [][]tree{leaf, leaf}
	for m := 2; m <= enumerated; m++ {
		var these []tree
		for left := range m {
			right := m - 1 - left
			for _, l := range trees[left] {
				for _, r := range trees[right] {
					these = append(these, tree{
						layers:      1 + max(l.layers, r.layers),
						divisions:   1 + l.divisions + r.divisions,
						comparisons: m - 1 + l.comparisons + r.comparisons,
						layerSums:   left + right + l.layerSums + r.layerSums,
						middle:      l.middle && r.middle && max(left, right) == m/2,
						chance:      l.chance * r.chance / float64(m),
					})
				}
			}
		}
		trees = append(trees, these)
	}
	return trees
})

func extremes(m int, measure func(tree) int) (least, most int) {
	least = math.MaxInt
	for _, t := range allTrees()[m] {
		least, most = min(least, measure(t)), max(most, measure(t))
	}
	return least, most
}

func layers(t tree) int      { return t.layers }
func divisions(t tree) int   { return t.divisions }
func comparisons(t tree) int { return t.comparisons }

// searched is the largest m for which every first division is tried, given the
// best that can be done with the smaller parts.
const searched = 600

type optimum struct {
	comparisons int
	// lefts holds the size of the left part in each optimal first division.
	lefts []int
}

var optima = sync.OnceValue(func() []optimum {
	best := make([]optimum, searched+1)
	for m := 2; m <= searched; m++ {
		best[m].comparisons = math.MaxInt
		for left := range m {
			cost := m - 1 + best[left].comparisons + best[m-1-left].comparisons
			if cost < best[m].comparisons {
				best[m] = optimum{comparisons: cost}
			}
			if cost == best[m].comparisons {
				best[m].lefts = append(best[m].lefts, left)
			}
		}
	}
	return best
})

func TestCorollary5(t *testing.T) {
	for m, trees := range allTrees() {
		leastLayers, _ := extremes(m, layers)
		leastComparisons, _ := extremes(m, comparisons)
		for _, tree := range trees {
			if tree.middle && (tree.layers != leastLayers || tree.comparisons != leastComparisons) {
				t.Fatalf("m = %d: middle pivots give %+v, which can be bettered", m, tree)
			}
		}
	}
}

func TestCorollary6(t *testing.T) {
	for m, trees := range allTrees() {
		for _, tree := range trees {
			if tree.middle && (tree.layers != LeastLayers(m) || tree.divisions != Divisions(m)) {
				t.Fatalf("m = %d: middle pivots give %+v, not %d layers and %d divisions", m, tree, LeastLayers(m), Divisions(m))
			}
		}
	}
	for m := 2; m <= searched; m++ {
		if want := 1 + Divisions(m/2) + Divisions((m-1)/2); Divisions(m) != want {
			t.Errorf("Divisions(%d) = %d, want %d", m, Divisions(m), want)
		}
		if papers := 1<<(LeastLayers(m)-1) - 1; papers >= Divisions(m) {
			t.Errorf("m = %d: the paper's %d divisions are not too few", m, papers)
		}
	}
}

func TestCorollary7(t *testing.T) {
	for m := range allTrees() {
		if least, most := extremes(m, layers); least != LeastLayers(m) || most != MostLayers(m) {
			t.Errorf("m = %d: %d to %d layers", m, least, most)
		}
		if least, most := extremes(m, divisions); least != LeastDivisions(m) || most != MostLayers(m) {
			t.Errorf("m = %d: %d to %d divisions", m, least, most)
		}
	}
}

func TestCorollary8(t *testing.T) {
	for m, trees := range allTrees() {
		for _, tree := range trees {
			if tree.layerSums != tree.comparisons {
				t.Fatalf("m = %d: %+v", m, tree)
			}
		}
	}
}

func TestCorollary9(t *testing.T) {
	for m := range allTrees() {
		if least, most := extremes(m, comparisons); least != LeastComparisons(m) || most != MostComparisons(m) {
			t.Errorf("m = %d: %d to %d comparisons", m, least, most)
		}
	}
	for m := 2; m <= searched; m++ {
		least, l := optima()[m].comparisons, LeastLayers(m)
		if LeastComparisons(m) != least {
			t.Errorf("LeastComparisons(%d) = %d, want %d", m, LeastComparisons(m), least)
		}
		equation25 := (l-1)*(m-1) + (m - 1<<l + 1) - (1<<(l-1) - 2)
		if (equation25 == least) != (m >= 4 && m <= 15) {
			t.Errorf("m = %d: equation 25 gives %d and the least is %d", m, equation25, least)
		}
	}
}

func TestCorollary11(t *testing.T) {
	for m := 4; m <= searched; m++ {
		distinct := (len(optima()[m].lefts) + 1) / 2
		if FaultTolerance(m) != distinct {
			t.Errorf("FaultTolerance(%d) = %d, want %d", m, FaultTolerance(m), distinct)
		}
		large, small, papers := m/2, (m-1)/2, 1
		if full := 1 << LeastLayers(large); small >= full {
			papers = min(large+1-full, full-(small+1-full)) + 1
		}
		want := distinct
		if m%2 == 0 && m != 1<<LeastLayers(m) {
			want++
		}
		if papers != want {
			t.Errorf("m = %d: the paper counts %d where there are %d", m, papers, distinct)
		}
	}
}

func TestCorollary12(t *testing.T) {
	for low := 4; 2*low <= searched; low *= 2 {
		peak := low + low/2 - 1
		for m := low; m < 2*low; m++ {
			if m != peak && len(optima()[m].lefts) >= len(optima()[peak].lefts) {
				t.Errorf("m = %d is as tolerant as m = %d", m, peak)
			}
		}
	}
}

// Parts are divided independently, so their choices multiply. Equation 32 adds
// them within a layer.
func TestCorollary13(t *testing.T) {
	for m, want := range map[int]struct{ equation32, optimalTrees int }{7: {2, 1}, 11: {48, 70}} {
		product := 1
		for parts := []int{m}; slices.Max(parts) > 1; {
			sum, next := 0, []int(nil)
			for _, n := range parts {
				sum += FaultTolerance(n)
				next = append(next, n/2, max(n-1, 0)/2)
			}
			product, parts = product*sum, next
		}
		optimal := 0
		for _, tree := range allTrees()[m] {
			if tree.comparisons == LeastComparisons(m) {
				optimal++
			}
		}
		if product != want.equation32 || optimal != want.optimalTrees {
			t.Errorf("m = %d: equation 32 gives %d for %d optimal trees, want %+v", m, product, optimal, want)
		}
	}
}

func TestCorollary14(t *testing.T) {
	for m := 2; m <= searched; m++ {
		if want := float64(len(optima()[m].lefts)) / float64(m); OptimalPivotProbability(m) != want {
			t.Errorf("OptimalPivotProbability(%d) = %v, want %v", m, OptimalPivotProbability(m), want)
		}
	}
	for m, trees := range allTrees() {
		want := 0.0
		for _, tree := range trees {
			if tree.comparisons == LeastComparisons(m) {
				want += tree.chance
			}
		}
		if got := OptimalTreeProbability(m); math.Abs(got-want) > 1e-12 {
			t.Errorf("OptimalTreeProbability(%d) = %v, want %v", m, got, want)
		}
	}
	// It falls from a place in one range to the same place in the next, but
	// the peaks never fall below a third, far above the troughs before them.
	for m := 2; 2*m+1 <= searched; m++ {
		if OptimalPivotProbability(2*m+1) >= OptimalPivotProbability(m) {
			t.Errorf("the probability does not fall from m = %d to %d", m, 2*m+1)
		}
	}
	for low := 8; 2*low <= searched; low *= 2 {
		trough, peak := OptimalPivotProbability(low-1), OptimalPivotProbability(low+low/2-1)
		if trough != 1/float64(low-1) || peak <= 1.0/3 {
			t.Errorf("about m = %d: a trough of %v and then a peak of %v", low, trough, peak)
		}
	}
}
