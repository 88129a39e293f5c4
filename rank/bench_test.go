package rank_test

import (
	"fmt"
	"testing"

	"github.com/meshrank/meshrank/rank"
)

func BenchmarkCompare(b *testing.B) {
	set := randomSet(seeded(1), 2, 4)
	b.ReportAllocs()
	for b.Loop() {
		rank.Compare(set[0], set[1])
	}
}

func BenchmarkSort(b *testing.B) {
	for _, method := range allMethods {
		for _, m := range []int{10, 300, 100_000} {
			if method == rank.PMADM && m > 300 {
				continue
			}
			b.Run(fmt.Sprint(method, "/", m), func(b *testing.B) {
				set := randomSet(seeded(1), m, 4)
				var sorter rank.Sorter
				b.ReportAllocs()
				for b.Loop() {
					if _, err := sorter.Sort(method, set); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

func BenchmarkRankingChange(b *testing.B) {
	for _, m := range []int{10, 300} {
		b.Run(fmt.Sprint(m), func(b *testing.B) {
			r := seeded(1)
			ranking, changes := rankingOf(b, randomSet(r, m, 4)), randomSet(r, 1009, 4)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				put(b, ranking, i%m, changes[i%len(changes)])
			}
		})
	}
}
