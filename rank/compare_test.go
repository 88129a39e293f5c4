package rank_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/meshrank/meshrank/rank"
)

func near(a, b float64) bool { return math.Abs(a-b) <= 1e-11 }

func TestCompareIsEquations2367(t *testing.T) {
	r := seeded(1)
	for range 20_000 {
		set := randomSet(r, 2, 1+r.IntN(8))
		a, b := set[0], set[1]
		weights := literalWeights(a, b)
		if got := rank.Weights(a, b); !slices.EqualFunc(got, weights, near) {
			t.Fatalf("Weights(%v, %v) = %v, want %v", a, b, got, weights)
		}
		got, want := rank.Compare(a, b), literalUtility(weights, a)-literalUtility(weights, b)
		if !near(got, want) || rank.Compare(b, a) != -got {
			t.Fatalf("Compare(%v, %v) = %v and reversed %v, want ±%v", a, b, got, rank.Compare(b, a), want)
		}
	}
}

func TestCompareEdges(t *testing.T) {
	k := rank.Known
	for _, c := range []struct {
		name    string
		a, b    []rank.Value
		lead    float64
		weights []float64
	}{
		{"equal", rank.Values(0.3, 0.7), rank.Values(0.3, 0.7), 0, []float64{0, 0}},
		{"a tie that rounding would break", rank.Values(0.1, 0.4), rank.Values(0.2, 0.3), 0, []float64{0.5, 0.5}},
		{"missing is not zero", []rank.Value{k(0.75), missing}, rank.Values(0.5, 1), 0.25, []float64{1, 0}},
		{"zero is not missing", rank.Values(0.5, 0), rank.Values(0.5, 1), -1, []float64{0, 1}},
		{"nothing shared", []rank.Value{k(1), missing}, []rank.Value{missing, k(0)}, 0, []float64{0, 0}},
		{"one is shorter", rank.Values(1), rank.Values(0.5, 1), 0.5, []float64{1, 0}},
		{"no attributes", nil, nil, 0, nil},
		{"cubes underflow", rank.Values(1e-200), rank.Values(0), 1e-200, []float64{1}},
		{"cubes overflow", rank.Values(1e200), rank.Values(0), 1e200, []float64{1}},
	} {
		if got := rank.Compare(c.a, c.b); got != c.lead {
			t.Errorf("%s: Compare = %v, want %v", c.name, got, c.lead)
		}
		if got := rank.Weights(c.a, c.b); !slices.EqualFunc(got, c.weights, near) {
			t.Errorf("%s: Weights = %v, want %v", c.name, got, c.weights)
		}
	}
	for _, bad := range []float64{math.NaN(), math.Inf(1), math.Inf(-1)} {
		if got := rank.Compare(rank.Values(bad, 1), rank.Values(0, 0)); !math.IsNaN(got) {
			t.Errorf("Compare with %v = %v, want NaN", bad, got)
		}
	}
}

func TestDominanceWinsAndInheritsWins(t *testing.T) {
	r := seeded(2)
	for range 20_000 {
		b, c := randomCandidate(r, 4), randomCandidate(r, 4)
		a, i := slices.Clone(b), r.IntN(4)
		a[i] = rank.Known(number(a[i]) + (1-number(a[i]))*r.Float64())
		if rank.Compare(a, b) <= 0 || rank.Compare(b, c) > 0 && rank.Compare(a, c) <= 0 {
			t.Fatalf("%v dominates %v but does worse, directly or against %v", a, b, c)
		}
	}
}

func TestThresholdIsTheNearestValue(t *testing.T) {
	r := seeded(3)
	found, absent := 0, 0
	for range 2000 {
		set := randomSet(r, 2, 1+r.IntN(4))
		a, b := set[0], set[1]
		attribute, lead := r.IntN(len(a)), []float64{0, 0.05, 0.4, -0.3}[r.IntN(4)]
		leads := func(x float64) bool {
			changed := slices.Clone(a)
			changed[attribute] = rank.Known(x)
			return rank.Compare(changed, b) >= lead
		}
		now, distance := number(a[attribute]), math.Inf(1)
		if x, ok := rank.Threshold(a, b, attribute, lead); ok {
			found++
			distance = math.Abs(x - now)
			if x < 0 || x > 1 || !leads(x) {
				t.Fatalf("%v against %v: attribute %d at %v does not lead by %v", a, b, attribute, x, lead)
			}
		} else {
			absent++
		}
		for step := range 501 {
			if x := float64(step) / 500; math.Abs(x-now) < distance-1e-9 && leads(x) {
				t.Fatalf("%v against %v: attribute %d at %v leads by %v and is nearer than %v", a, b, attribute, x, lead, distance)
			}
		}
	}
	if found < 100 || absent < 100 {
		t.Errorf("%d thresholds and %d without: too few of one kind to show anything", found, absent)
	}
}

func TestThresholdOfWhatIsNotThere(t *testing.T) {
	a, b := []rank.Value{missing, rank.Known(0.1), rank.Known(0.1)}, []rank.Value{rank.Known(0.5), missing, rank.Known(0.5)}
	for _, attribute := range []int{-1, 0, 1, 3} {
		if x, ok := rank.Threshold(a, b, attribute, 0); ok {
			t.Errorf("attribute %d has threshold %v", attribute, x)
		}
	}
	if x, ok := rank.Threshold(a, b, 2, math.NaN()); ok {
		t.Errorf("a lead of NaN has threshold %v", x)
	}
}

func TestScale(t *testing.T) {
	for _, c := range []struct{ worst, best, reading, want float64 }{
		{0, 40, 10, 0.25},
		{50, 0, 10, 0.8},
		{-90, -50, -60, 0.75},
		{0, 40, 99, 1},
		{50, 0, 99, 0},
		{-math.MaxFloat64, math.MaxFloat64, 0, 0.5},
		{-1e308, 0, 1e308, 1},
	} {
		if v, err := (rank.Scale{Worst: c.worst, Best: c.best}).Value(c.reading); err != nil || v != rank.Known(c.want) {
			t.Errorf("%+v: got %v, %v", c, v, err)
		}
	}
	for _, c := range [][3]float64{{1, 1, 1}, {0, math.Inf(1), 1}, {math.NaN(), 1, 1}, {0, 1, math.NaN()}, {0, 1, math.Inf(-1)}} {
		if _, err := (rank.Scale{Worst: c[0], Best: c[1]}).Value(c[2]); !errors.Is(err, rank.ErrInvalid) {
			t.Errorf("%v: got error %v", c, err)
		}
	}
}
