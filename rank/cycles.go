package rank

import "slices"

// Cycles returns the groups of candidates that no order can satisfy: within a
// group, a chain of wins leads from each candidate to every other. A group has
// three or more indices, in ascending order; a group that beats another comes
// before it. It takes O(m²) comparisons and O(m) memory, and fails as [Sort]
// does.
func Cycles(candidates [][]Value) ([][]int, error) {
	if err := checkAll(candidates); err != nil {
		return nil, err
	}
	// These are the strongly connected components, by Kosaraju's two searches.
	var finished []int
	seen := make([]bool, len(candidates))
	for i := range candidates {
		finished = follow(candidates, i, +1, seen, finished)
	}
	clear(seen)
	var groups [][]int
	for _, i := range slices.Backward(finished) {
		if group := follow(candidates, i, -1, seen, nil); len(group) > 1 {
			slices.Sort(group)
			groups = append(groups, group)
		}
	}
	return groups, nil
}

// follow searches depth first from start along wins (direction +1) or losses
// (−1), and appends each candidate not seen before once it is done with it.
func follow(candidates [][]Value, start int, direction float64, seen []bool, finished []int) []int {
	if seen[start] {
		return finished
	}
	type visit struct{ at, next int }
	seen[start] = true
	for path := []visit{{at: start}}; len(path) > 0; {
		v := &path[len(path)-1]
		switch {
		case v.next == len(candidates):
			finished = append(finished, v.at)
			path = path[:len(path)-1]
		case !seen[v.next] && direction*Compare(candidates[v.at], candidates[v.next]) > 0:
			seen[v.next] = true
			path = append(path, visit{at: v.next})
		default:
			v.next++
		}
	}
	return finished
}
