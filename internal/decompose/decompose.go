// Package decompose analyses the decomposing tree of section IV of the PMADM
// paper. A pivot divides m candidates into two parts that hold m−1 between
// them, at the cost of m−1 comparisons, until no part holds more than one.
//
// The functions give the true values, which for several corollaries are not
// the paper's; the tests compare both with an enumeration of all trees.
package decompose

import "math/bits"

// LeastLayers returns the depth of the tree whose pivots are all in the middle.
func LeastLayers(m int) int { return max(bits.Len(uint(m))-1, 0) }

// MostLayers returns the depth of the tree whose pivots are all at an end,
// which is also the most divisions.
func MostLayers(m int) int { return max(m-1, 0) }

// Divisions returns the number of pivots when each is in the middle.
func Divisions(m int) int {
	if m < 2 {
		return 0
	}
	// The layers above the last are full. The last has half as many parts to
	// divide as it has places, and they fill up one by one.
	parents := 1 << (LeastLayers(m) - 1)
	return parents - 1 + min(m-2*parents+1, parents)
}

// LeastDivisions returns the fewest pivots that any tree has.
func LeastDivisions(m int) int { return m / 2 }

// LeastComparisons returns the cost of an optimal tree: the sum of equation 27.
func LeastComparisons(m int) int {
	layers := LeastLayers(m)
	return layers*(m+1) - 2<<layers + 2
}

// MostComparisons returns the cost of the worst tree, and of PMADM.
func MostComparisons(m int) int { return m * (m - 1) / 2 }

// smallestOptimalPart returns the smallest part that the first division of an
// optimal tree can leave: neither part may need a layer more than the ideal,
// and both must fill every layer but the last. m is at least 2.
func smallestOptimalPart(m int) int {
	full := 1 << LeastLayers(m)
	return max(full/2-1, m-full)
}

// FaultTolerance returns the number of first divisions that still allow the
// least comparisons, a division and its mirror image counting as one.
func FaultTolerance(m int) int {
	if m < 2 {
		return 0
	}
	return (m-1)/2 - smallestOptimalPart(m) + 1
}

// OptimalPivotProbability returns the chance that a random first pivot still
// allows the least comparisons.
func OptimalPivotProbability(m int) float64 {
	if m < 2 {
		return 1
	}
	return float64(m-2*smallestOptimalPart(m)) / float64(m)
}

// OptimalTreeProbability returns the chance that random pivots throughout take
// the least comparisons. It takes O(m²) time.
func OptimalTreeProbability(m int) float64 {
	chance := []float64{1, 1}
	for n := 2; n <= m; n++ {
		sum := 0.0
		for part := smallestOptimalPart(n); part < n-smallestOptimalPart(n); part++ {
			sum += chance[part] * chance[n-1-part]
		}
		chance = append(chance, sum/float64(n))
	}
	return chance[m]
}
