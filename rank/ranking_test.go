package rank_test

import (
	"errors"
	"math"
	"math/bits"
	"slices"
	"testing"

	"github.com/meshrank/meshrank/rank"
)

func rankingOf(t testing.TB, set [][]rank.Value) *rank.Ranking[int] {
	t.Helper()
	ranking := new(rank.Ranking[int])
	for i, c := range set {
		put(t, ranking, i, c)
	}
	return ranking
}

func put(t testing.TB, ranking *rank.Ranking[int], key int, c []rank.Value) {
	if err := ranking.Set(key, c); err != nil {
		t.Fatal(err)
	}
}

func TestWithoutCyclesRankingIsPMADM(t *testing.T) {
	r := seeded(20)
	var ranking rank.Ranking[int]
	var keys []int
	var set [][]rank.Value
	for key := range 5000 {
		nextKeys, nextSet := slices.Clone(keys), slices.Clone(set)
		c, at := randomCandidate(r, 4), r.IntN(12)
		change := func() { put(t, &ranking, nextKeys[at], c) }
		switch {
		case at >= len(set):
			at, nextKeys, nextSet = len(set), append(nextKeys, key), append(nextSet, c)
		case r.IntN(4) == 0:
			nextKeys, nextSet = slices.Delete(nextKeys, at, at+1), slices.Delete(nextSet, at, at+1)
			change = func() { ranking.Remove(keys[at]) }
		default:
			nextSet[at] = c
		}
		if hasCycle(t, nextSet) {
			continue
		}
		change()
		keys, set = nextKeys, nextSet
		want := sorted(t, rank.PMADM, set).Order
		for i := range want {
			want[i] = keys[want[i]]
		}
		if got := slices.Collect(ranking.All()); !slices.Equal(got, want) {
			t.Fatalf("step %d: the order is %v, PMADM's is %v", key, got, want)
		}
	}
}

func TestChangeIsCheapAndMovesNoOthers(t *testing.T) {
	const m = 200
	r := seeded(21)
	ranking := rankingOf(t, coarseSet(r, m, 4))
	for range 3000 {
		key, before, spent := r.IntN(m), slices.Collect(ranking.All()), ranking.Comparisons()
		if r.IntN(5) == 0 {
			ranking.Remove(key)
		} else {
			put(t, ranking, key, randomCandidate(r, 4))
		}
		if after := slices.Collect(ranking.All()); !slices.Equal(without(before, key), without(after, key)) {
			t.Fatalf("changing %d turned %v into %v", key, before, after)
		}
		if n := ranking.Comparisons() - spent; n > uint64(2+bits.Len(m)) {
			t.Fatalf("a change took %d comparisons", n)
		}
	}
}

func TestJitterDoesNotTurnACycle(t *testing.T) {
	r := seeded(22)
	ranking := rankingOf(t, threeCycle)
	want := slices.Collect(ranking.All())
	for round := range 1000 {
		c := slices.Clone(threeCycle[round%3])
		for i := range c {
			c[i] = rank.Known(number(c[i]) + (r.Float64()-0.5)/50)
		}
		put(t, ranking, round%3, c)
		if ranking.Repair() || !slices.Equal(slices.Collect(ranking.All()), want) {
			t.Fatalf("round %d: the order left %v", round, want)
		}
	}
}

func TestRepairAfterCyclesEnd(t *testing.T) {
	r := seeded(23)
	repaired := 0
	for range 500 {
		set := randomSet(r, 15, 4)
		ranking := rankingOf(t, set)
		gone := 0
		for ; hasCycle(t, set[gone:]); gone++ {
			ranking.Remove(gone)
		}
		if ranking.Repair() {
			repaired++
		}
		want := sorted(t, rank.PMADM, set[gone:]).Order
		for i := range want {
			want[i] += gone
		}
		if got := slices.Collect(ranking.All()); !slices.Equal(got, want) {
			t.Fatalf("the order is %v, PMADM's is %v", got, want)
		}
	}
	t.Logf("%d of 500 needed repair", repaired)
	if repaired == 0 {
		t.Error("no set needed repair")
	}
}

func TestRankingAllocatesNothingInSteadyState(t *testing.T) {
	r := seeded(24)
	set := randomSet(r, 50, 4)
	ranking := rankingOf(t, set)
	allocations := testing.AllocsPerRun(1000, func() {
		key := r.IntN(len(set))
		put(t, ranking, r.IntN(len(set)), set[key])
		ranking.Remove(key)
		put(t, ranking, key, set[r.IntN(len(set))])
		ranking.Repair()
	})
	if allocations != 0 {
		t.Errorf("%v allocations a round", allocations)
	}
}

func TestRankingKeepsItsStateFromBadInput(t *testing.T) {
	var ranking rank.Ranking[int]
	if _, ok := ranking.Best(); ok || ranking.Remove(1) {
		t.Error("the zero Ranking holds something")
	}
	values := rank.Values(0.9, 0.9)
	put(t, &ranking, 1, values)
	clear(values)
	put(t, &ranking, 2, rank.Values(0.5, 0.5))
	for _, bad := range [][]rank.Value{rank.Values(0, math.NaN()), rank.Values(math.Inf(1), 0), rank.Values(0)} {
		for _, key := range []int{1, 3} {
			if err := ranking.Set(key, bad); !errors.Is(err, rank.ErrInvalid) {
				t.Errorf("Set(%d, %v): error %v", key, bad, err)
			}
		}
	}
	put(t, &ranking, 4, rank.Values(0.7, 0.7))
	if got := slices.Collect(ranking.All()); !slices.Equal(got, []int{1, 4, 2}) || ranking.Len() != 3 {
		t.Errorf("the order is %v", got)
	}
}

func TestInsertAndSettleOnTies(t *testing.T) {
	byTens := func(a, b int) float64 { return float64(a/10 - b/10) }
	order := rank.Insert([]int{30, 20, 21, 10}, 22, byTens)
	if want := []int{30, 20, 21, 22, 10}; !slices.Equal(order, want) {
		t.Errorf("Insert gives %v, want %v", order, want)
	}
	order[1] = 29
	if at := rank.Settle(order, 1, byTens); at != 1 {
		t.Errorf("an element that still ties moved to %d", at)
	}
	order[0] = 11
	if at, want := rank.Settle(order, 0, byTens), []int{29, 21, 22, 10, 11}; at != 4 || !slices.Equal(order, want) {
		t.Errorf("Settle gives %v and %d, want %v and 4", order, at, want)
	}
}
