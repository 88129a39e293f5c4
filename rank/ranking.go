package rank

import (
	"fmt"
	"iter"
	"slices"
)

// Ranking keeps candidates in order while they come, change and go. Each change
// costs O(log m) comparisons, never reorders the other candidates, and
// allocates nothing once the Ranking has held as many candidates before.
//
// As long as the candidates never form a cycle, the order is PMADM's, apart
// from the order among those that tie. The zero Ranking is empty and ready to
// use. It is not safe for concurrent use.
type Ranking[K comparable] struct {
	order       []*entry[K]
	byKey       map[K]*entry[K]
	unused      []*entry[K]
	comparisons uint64
}

type entry[K comparable] struct {
	key    K
	values []Value
}

// Set adds a candidate or replaces its attributes, which it copies. It fails,
// and changes nothing, if a value lies outside 0..1 or if the number of
// attributes differs from that of the candidates held.
func (r *Ranking[K]) Set(key K, values []Value) error {
	attributes := len(values)
	if len(r.order) > 0 {
		attributes = len(r.order[0].values)
	}
	if err := check(values, attributes); err != nil {
		return fmt.Errorf("%w (candidate %v)", err, key)
	}
	if e, ok := r.byKey[key]; ok {
		if !slices.Equal(e.values, values) {
			copy(e.values, values)
			Settle(r.order, slices.Index(r.order, e), r.compare)
		}
		return nil
	}
	e := r.newEntry()
	e.key, e.values = key, append(e.values[:0], values...)
	if r.byKey == nil {
		r.byKey = make(map[K]*entry[K])
	}
	r.byKey[key] = e
	r.order = Insert(r.order, e, r.compare)
	return nil
}

// Remove takes a candidate out, and reports whether it was there.
func (r *Ranking[K]) Remove(key K) bool {
	e, ok := r.byKey[key]
	if !ok {
		return false
	}
	delete(r.byKey, key)
	i := slices.Index(r.order, e)
	r.order = slices.Delete(r.order, i, i+1)
	*e = entry[K]{values: e.values}
	r.unused = append(r.unused, e)
	return true
}

// Repair moves up every candidate that beats the one just above it, and reports
// whether there was one. That can only follow a cycle: when one member changes
// or leaves, the others keep an order that may have lost its reason.
//
// Afterwards the order is PMADM's again, if no cycle remains. Repair takes m−1
// comparisons when it has nothing to do, and does not turn a standing cycle.
func (r *Ranking[K]) Repair() bool {
	moved := false
	for i := range r.order {
		if Settle(r.order[:i+1], i, r.compare) != i {
			moved = true
		}
	}
	return moved
}

// Best returns the first candidate, and false if there is none.
func (r *Ranking[K]) Best() (key K, ok bool) {
	if len(r.order) == 0 {
		return key, false
	}
	return r.order[0].key, true
}

// All yields the candidates, best first. The Ranking must not change meanwhile.
func (r *Ranking[K]) All() iter.Seq[K] {
	return func(yield func(K) bool) {
		for _, e := range r.order {
			if !yield(e.key) {
				return
			}
		}
	}
}

// Len returns the number of candidates.
func (r *Ranking[K]) Len() int { return len(r.order) }

// Comparisons returns the number of pairs compared so far.
func (r *Ranking[K]) Comparisons() uint64 { return r.comparisons }

func (r *Ranking[K]) compare(a, b *entry[K]) float64 {
	r.comparisons++
	return Compare(a.values, b.values)
}

func (r *Ranking[K]) newEntry() *entry[K] {
	last := len(r.unused) - 1
	if last < 0 {
		return new(entry[K])
	}
	e := r.unused[last]
	r.unused = r.unused[:last]
	return e
}
