package rank_test

import (
	"fmt"
	"log"
	"slices"

	"github.com/meshrank/meshrank/rank"
)

// Choose among uplinks by a benefit, bandwidth, and a cost, delay.
func Example() {
	scales := []rank.Scale{{Worst: 0, Best: 200}, {Worst: 100, Best: 0}} // Mbit/s, ms
	names := []string{"dsl", "satellite", "cable"}
	readings := [][]float64{{50, 12}, {180, 90}, {120, 25}}

	candidates := make([][]rank.Value, len(names))
	for i := range candidates {
		for j, scale := range scales {
			v, err := scale.Value(readings[i][j])
			if err != nil {
				log.Fatal(err)
			}
			candidates[i] = append(candidates[i], v)
		}
	}
	result, err := rank.Sort(rank.LPMADM, candidates)
	if err != nil {
		log.Fatal(err)
	}
	for _, i := range result.Order {
		fmt.Println(names[i])
	}
	// Output:
	// cable
	// dsl
	// satellite
}

func ExampleCompare() {
	a := rank.Values(0.9, 0.4, 0.7)
	b := []rank.Value{rank.Known(0.5), rank.Known(0.6), {}} // The third is missing.
	fmt.Printf("a leads by %.2f under weights %.1f\n", rank.Compare(a, b), rank.Weights(a, b))
	// Output: a leads by 0.28 under weights [0.8 0.2 0.0]
}

// One outlier gives the first attribute nearly all of SAW's weight, and with
// it the decision between the other two candidates.
func ExampleSort() {
	candidates := [][]rank.Value{rank.Values(0.1, 0.8), rank.Values(0.2, 0.5), rank.Values(0.9, 0.65)}
	for _, method := range []rank.Method{rank.SAW, rank.PMADM, rank.LPMADM} {
		result, err := rank.Sort(method, candidates)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(method, result.Order, result.Comparisons)
	}
	// Output:
	// saw [2 1 0] 0
	// pmadm [2 0 1] 3
	// lpmadm [2 0 1] 3
}

func ExampleThreshold() {
	challenger, leader := rank.Values(0.3, 0.6), rank.Values(0.8, 0.4)
	if x, ok := rank.Threshold(challenger, leader, 0, 0); ok {
		fmt.Printf("draws level when its first attribute reaches %.2f\n", x)
	}
	// Output: draws level when its first attribute reaches 0.60
}

func ExampleCycles() {
	fmt.Println(rank.Cycles([][]rank.Value{
		rank.Values(0.9, 0.5, 0.1),
		rank.Values(0.1, 0.1, 0.1),
		rank.Values(0.1, 0.9, 0.5),
		rank.Values(0.5, 0.1, 0.9),
	}))
	// Output: [[0 2 3]] <nil>
}

func ExampleRanking() {
	var servers rank.Ranking[string]
	report := func(name string, speed, idle float64) {
		if err := servers.Set(name, rank.Values(speed, idle)); err != nil {
			log.Fatal(err)
		}
	}
	report("east", 0.9, 0.8)
	report("west", 0.6, 0.9)
	report("north", 0.4, 0.5)
	fmt.Println(slices.Collect(servers.All()))

	report("east", 0.9, 0.1)
	servers.Remove("north")
	fmt.Println(servers.Best())
	// Output:
	// [east west north]
	// west true
}
