package paper

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// maxPlacements bounds the search for a connected network.
const maxPlacements = 1000

type point struct{ x, y float64 }

func (p point) distance(q point) float64 { return math.Hypot(p.x-q.x, p.y-q.y) }

// topology is the network of a trial. Its first nodes are the sinks.
type topology struct {
	places []point
	// sources holds each flow's source. Flow i goes to sink i mod sinks.
	sources []int
	// setup holds the commands that build the network in ns-3.
	setup []byte
}

func newTopology(t Trial) (*topology, error) {
	random := rand.New(rand.NewPCG(t.Seed, uint64(t.Nodes)))
	for range maxPlacements {
		top := &topology{places: make([]point, t.Nodes)}
		for i := range top.places {
			top.places[i] = point{random.Float64() * sideMeters, random.Float64() * sideMeters}
		}
		if top.connected() && top.chooseSources(len(t.Regime.flowRates())) {
			top.setup = top.commands(t, random)
			return top, nil
		}
	}
	return nil, fmt.Errorf("%d nodes are too few to form a connected network with the flows; use more", t.Nodes)
}

func (top *topology) connected() bool {
	if len(top.places) == 0 {
		return false
	}
	seen := make([]bool, len(top.places))
	seen[0] = true
	reached := []int{0}
	for i := 0; i < len(reached); i++ {
		for j, p := range top.places {
			if !seen[j] && p.distance(top.places[reached[i]]) <= rangeMeters {
				seen[j] = true
				reached = append(reached, j)
			}
		}
	}
	return len(reached) == len(top.places)
}

// chooseSources gives each flow the first unused node that is far enough from
// its sink. Positions are random, so the first is as good as any.
func (top *topology) chooseSources(flows int) bool {
	for flow := range flows {
		for i := sinks; len(top.sources) == flow; i++ {
			if i >= len(top.places) {
				return false
			}
			if top.places[i].distance(top.places[flow%sinks]) >= flowMinMeters && !slices.Contains(top.sources, i) {
				top.sources = append(top.sources, i)
			}
		}
	}
	return true
}

func (top *topology) commands(t Trial, random *rand.Rand) []byte {
	var out bytes.Buffer
	for _, p := range top.places {
		fmt.Fprintf(&out, "node %.2f %.2f\n", p.x, p.y)
	}
	for i, p := range top.places {
		for j, q := range top.places[:i] {
			meters := max(p.distance(q), 1)
			if meters > rangeMeters {
				continue
			}
			// A sinusoid with normal coefficients is normal at every instant.
			mean := noiseDBm + edgeSNR + 10*pathLossExponent*math.Log10(rangeMeters/meters)
			cos, sin := random.NormFloat64()*t.Regime.shadowingDB(), random.NormFloat64()*t.Regime.shadowingDB()
			period := fastestFadeSeconds + random.Float64()*(slowestFadeSeconds-fastestFadeSeconds)
			fmt.Fprintf(&out, "link %d %d %.2f %.2f %.2f %.4f\n", i, j, mean, cos, sin, 2*math.Pi/period)
		}
	}
	for flow, rate := range t.Regime.flowRates() {
		interval := time.Second / time.Duration(rate)
		start := t.WarmUp + time.Duration(random.Float64()*float64(interval))
		fmt.Fprintf(&out, "flow %d %d %d %d %d %d\n",
			top.sources[flow], flow%sinks, start, interval, t.Traffic/interval, payloadBytes+headerBytes)
	}
	fmt.Fprintf(&out, "start %d %d %d\n", t.Seed, queuePackets, noiseDBm)
	return out.Bytes()
}
