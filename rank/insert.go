package rank

import "slices"

// Insert puts c into order, which runs from best to worst, and returns the
// longer slice. compare is positive when its first argument is the better.
//
// The place is found by binary search, in at most ⌈log₂(len(order)+1)⌉
// comparisons. Even where compare has cycles, c does not beat the element
// before it and beats the one after it, so it goes after those it ties with.
// Insert allocates only if order has no spare capacity.
func Insert[T any](order []T, c T, compare func(a, b T) float64) []T {
	return slices.Insert(order, search(order, c, compare), c)
}

// Settle restores order after order[i] has changed, and returns that element's
// new index. The others keep their relative order.
//
// An element that neither beats the one before it nor loses to the one after it
// stays where it is, which is what keeps a cycle from turning for ever. Any
// other is placed by binary search on the side that it must move to. Settle
// does not allocate.
func Settle[T any](order []T, i int, compare func(a, b T) float64) int {
	c, to := order[i], i
	switch {
	case i > 0 && compare(c, order[i-1]) > 0:
		to = search(order[:i-1], c, compare)
		copy(order[to+1:], order[to:i])
	case i+1 < len(order) && compare(c, order[i+1]) < 0:
		to = i + 1 + search(order[i+2:], c, compare)
		copy(order[i:], order[i+1:to+1])
	}
	order[to] = c
	return to
}

func search[T any](order []T, c T, compare func(a, b T) float64) int {
	low, high := 0, len(order)
	for low < high {
		if middle := low + (high-low)/2; compare(c, order[middle]) > 0 {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low
}
