package rank

import (
	"math"
	"slices"
)

const (
	// tieTolerance is the share of the advantages that may be left after they
	// cancel, in a tie. It makes (0.1, 0.4) tie with (0.2, 0.3), although
	// floating point holds none of the four exactly.
	tieTolerance = 1e-12
	// Sums of squares outside this range come from differences whose cubes
	// may underflow or overflow.
	leastSquares, mostSquares = 1e-180, 1e180
)

// Compare returns the utility of a less that of b, under the variance weights
// of these two alone: Σd³/Σd² for d = a − b (equation 16 of the paper). It is
// positive if a is the better, zero on a tie, and exactly −Compare(b, a).
//
// An attribute that either lacks is left out, so two candidates that share none
// tie. A NaN or an infinity in a shared attribute gives NaN. Compare does not
// allocate.
func Compare(a, b []Value) float64 {
	unit := 1.0
	squares, cubes, gross := moments(a, b, unit)
	if squares < leastSquares || squares > mostSquares {
		if unit = widest(a, b); unit == 0 {
			return 0
		}
		squares, cubes, gross = moments(a, b, unit)
	}
	if math.Abs(cubes) <= tieTolerance*gross {
		return 0
	}
	return float64(cubes / squares * unit)
}

// moments returns Σd², Σd³ and Σ|d³|, with d in the given unit.
func moments(a, b []Value, unit float64) (squares, cubes, gross float64) {
	for i := range min(len(a), len(b)) {
		d := difference(a[i], b[i])
		if unit != 1 {
			d /= unit
		}
		square := float64(d * d)
		cube := float64(square * d)
		squares += square
		cubes += cube
		gross += math.Abs(cube)
	}
	return squares, cubes, gross
}

// widest returns the largest |d|.
func widest(a, b []Value) float64 {
	w := 0.0
	for i := range min(len(a), len(b)) {
		w = max(w, math.Abs(difference(a[i], b[i])))
	}
	return w
}

func difference(a, b Value) float64 {
	if a.known && b.known {
		return a.v - b.v
	}
	return 0
}

// Weights returns the weight of each attribute in the comparison of a and b
// (equations 2 and 3). An attribute that either lacks has weight zero. The
// weights sum to one, unless the two differ in nothing: then all are zero.
func Weights(a, b []Value) []float64 {
	weights := make([]float64, max(len(a), len(b)))
	unit := widest(a, b)
	if unit == 0 {
		return weights
	}
	squares, _, _ := moments(a, b, unit)
	for i := range min(len(a), len(b)) {
		d := difference(a[i], b[i]) / unit
		weights[i] = d * d / squares
	}
	return weights
}

// Threshold returns the value in 0..1 nearest to a[attribute] at which
// Compare(a, b) would be at least lead, all else being unchanged (sections V.C
// and V.D of the paper). With a lead of zero that is where the two swap places.
// If a has that lead already, it is the present value.
//
// It reports false if no value would do, or if either lacks the attribute.
func Threshold(a, b []Value, attribute int, lead float64) (float64, bool) {
	if attribute < 0 || attribute >= min(len(a), len(b)) || !a[attribute].known || !b[attribute].known {
		return 0, false
	}
	if !finite(a[attribute].v) || !finite(b[attribute].v) || !finite(lead) {
		return 0, false
	}
	trial := slices.Clone(a)
	leads := func(x float64) bool {
		trial[attribute].v = x
		return Compare(trial, b) >= lead
	}
	start := min(max(a[attribute].v, 0), 1)
	if leads(start) {
		return start, true
	}

	// The condition is d³ − lead·d² + constant ≥ 0. That cubic turns at d = 0
	// and at d = ⅔·lead, so the nearest value may lie on either side, and
	// between the turns there is at most one crossing.
	theirs := b[attribute].v
	nearest, found := 0.0, false
	for _, end := range [...]float64{1, theirs, theirs + lead/1.5, 0} {
		if end < 0 || end > 1 || !leads(end) {
			continue
		}
		if x := bisect(start, end, leads); !found || math.Abs(x-start) < math.Abs(nearest-start) {
			nearest, found = x, true
		}
	}
	return nearest, found
}

// bisect returns a point where holds is true, next to one where it is false.
func bisect(no, yes float64, holds func(float64) bool) float64 {
	for range 60 {
		if middle := float64((no + yes) / 2); holds(middle) {
			yes = middle
		} else {
			no = middle
		}
	}
	return yes
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }
