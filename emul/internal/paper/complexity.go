package paper

import (
	"fmt"
	"math/rand/v2"

	"github.com/meshrank/meshrank/internal/decompose"
	"github.com/meshrank/meshrank/rank"
)

// Figure 13 needs no network: it counts the work of ordering random candidates.
const (
	randomSets       = 200
	randomAttributes = 4
)

var (
	candidateCounts = []int{10, 25, 50, 100, 150, 200, 250, 300}
	pivots          = []struct {
		name   string
		method rank.Method
	}{
		{"first approach", rank.LPMADM},
		{"second approach", rank.LPMADMMeanRank},
		{"random pivot", rank.LPMADMRandom},
	}
)

// work is the mean number of comparisons that each pivot takes on m candidates.
type work struct {
	m       int
	byPivot []float64
}

func measureWork() ([]work, error) {
	random := rand.New(rand.NewPCG(13, 0))
	var sorter rank.Sorter
	var all []work
	for _, m := range candidateCounts {
		w := work{m, make([]float64, len(pivots))}
		set := make([][]rank.Value, m)
		for range randomSets {
			for i := range set {
				set[i] = set[i][:0]
				for range randomAttributes {
					set[i] = append(set[i], rank.Known(random.Float64()))
				}
			}
			sorter.Seed = random.Uint64()
			for p, pivot := range pivots {
				result, err := sorter.Sort(pivot.method, set)
				if err != nil {
					return nil, err
				}
				w.byPivot[p] += float64(result.Comparisons) / randomSets
			}
		}
		all = append(all, w)
	}
	return all, nil
}

func workTable(all []work) table {
	t := table{{"candidates", "least possible"}}
	for _, pivot := range pivots {
		t[0] = append(t[0], pivot.name)
	}
	t[0] = append(t[0], "PMADM")
	for _, w := range all {
		least := decompose.LeastComparisons(w.m)
		row := []string{fmt.Sprint(w.m), fmt.Sprint(least)}
		for _, mean := range w.byPivot {
			row = append(row, fmt.Sprintf("%.0f (%.2f×)", mean, mean/float64(least)))
		}
		t = append(t, append(row, fmt.Sprint(decompose.MostComparisons(w.m))))
	}
	return t
}

func treeTable() table {
	t := table{{
		"candidates", "layers", "divisions", "divisions, middle pivots", "comparisons",
		"fault tolerance", "random first pivot is optimal", "random tree is optimal",
	}}
	for _, m := range []int{7, 9, 11, 15, 16, 23, 28, 100} {
		t = append(t, []string{
			fmt.Sprint(m),
			fmt.Sprint(decompose.LeastLayers(m), " to ", decompose.MostLayers(m)),
			fmt.Sprint(decompose.LeastDivisions(m), " to ", decompose.MostLayers(m)),
			fmt.Sprint(decompose.Divisions(m)),
			fmt.Sprint(decompose.LeastComparisons(m), " to ", decompose.MostComparisons(m)),
			fmt.Sprint(decompose.FaultTolerance(m)),
			fmt.Sprintf("%.2f", decompose.OptimalPivotProbability(m)),
			fmt.Sprintf("%.2g", decompose.OptimalTreeProbability(m)),
		})
	}
	return t
}
