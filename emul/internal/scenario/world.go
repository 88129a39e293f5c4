package scenario

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"
)

// MinSNR is the level, in dB, at and below which a node hears nothing at all.
const MinSNR = -6

// coherence is the time over which fading forgets its last value.
const coherence = 2 * time.Second

// LinkState is one direction of a link at one time. The zero value is a link
// that does not exist.
type LinkState struct {
	// Up says that the receiver can hear the sender at all.
	Up  bool
	SNR float64
	// Loss is the share of frames lost on top of what the SNR causes.
	Loss float64
	// RateKbit, unless zero, is the only rate for unicast.
	RateKbit int
	Delay    time.Duration
}

// ramp goes evenly from one value to another.
type ramp struct {
	start, over time.Duration
	from, to    float64
}

func (r *ramp) at(t time.Duration) float64 {
	if t >= r.start+r.over {
		return r.to
	}
	if t <= r.start {
		return r.from
	}
	return r.from + (r.to-r.from)*float64(t-r.start)/float64(r.over)
}

// change is what events have done to one direction of a link.
type change struct {
	cut       bool
	snr, loss *ramp
}

// World is a scenario's links as its events change them. It is safe for
// concurrent use.
type World struct {
	s      *Scenario
	stated map[Pair]*Link
	peers  [][]int

	mu      sync.RWMutex
	changes map[Pair]change
	tracks  [][]Waypoint
	relay   int
}

// NewWorld returns the world of s before any event.
func NewWorld(s *Scenario) *World {
	w := &World{
		s: s, stated: map[Pair]*Link{}, peers: make([][]int, len(s.Nodes)),
		changes: map[Pair]change{}, relay: Nobody,
	}
	for i := range s.Nodes {
		w.tracks = append(w.tracks, s.Nodes[i].Track)
	}
	for i := range s.Links {
		l := &s.Links[i]
		for _, p := range []Pair{{l.A, l.B}, {l.B, l.A}} {
			w.stated[p] = l
			w.peers[p.From] = append(w.peers[p.From], p.To)
			if l.Down {
				w.changes[p] = change{cut: true}
			}
		}
	}
	if s.Propagation != nil {
		w.addPeersInRange()
	}
	for _, p := range w.peers {
		slices.Sort(p)
	}
	return w
}

func (w *World) addPeersInRange() {
	moves := make([]bool, len(w.s.Nodes))
	for i := range moves {
		moves[i] = len(w.tracks[i]) > 1 || slices.ContainsFunc(w.s.Events, func(e Event) bool {
			return e.Kind == Move && (e.Node == i || e.Node < 0)
		})
	}
	for a := range moves {
		for b := range a {
			if w.stated[Pair{a, b}] == nil &&
				(moves[a] || moves[b] || w.meanSNR(0, a, b)+4*w.s.Propagation.Fading > MinSNR) {
				w.peers[a] = append(w.peers[a], b)
				w.peers[b] = append(w.peers[b], a)
			}
		}
	}
}

// Peers returns, in order, the nodes that may at some time hear a node. The
// caller must not change the slice.
func (w *World) Peers(node int) []int { return w.peers[node] }

// Link returns the state at time t of the link from one node to another. It
// knows of the events applied so far, so t should not lie before the last.
func (w *World) Link(t time.Duration, from, to int) LinkState {
	w.mu.RLock()
	defer w.mu.RUnlock()
	state, fading := w.steady(t, from, to)
	if fading > 0 {
		state.SNR += fading * w.fade(t, from, to)
	}
	if !state.Up || state.SNR <= MinSNR || state.Loss >= 1 || w.changes[Pair{from, to}].cut {
		return LinkState{}
	}
	return state
}

// steady returns a link's state apart from cuts and fading, and the depth of
// its fading.
func (w *World) steady(t time.Duration, from, to int) (state LinkState, fading float64) {
	if l := w.stated[Pair{from, to}]; l != nil {
		dir := 0
		if from == l.B {
			dir = 1
		}
		state, fading = LinkState{true, l.SNR[dir], l.Loss[dir], l.RateKbit, l.Delay}, l.Fading
	} else if p := w.s.Propagation; p != nil && from != to {
		state, fading = LinkState{Up: true, SNR: w.meanSNR(t, from, to)}, p.Fading
	}
	c := w.changes[Pair{from, to}]
	if c.snr != nil {
		state.SNR = c.snr.at(t)
	}
	if c.loss != nil {
		state.Loss = c.loss.at(t)
	}
	return state, fading
}

func (w *World) meanSNR(t time.Duration, a, b int) float64 {
	p, pa, pb := w.s.Propagation, position(w.tracks[a], t), position(w.tracks[b], t)
	metres := max(math.Hypot(pa.X-pb.X, pa.Y-pb.Y), 1)
	snr := p.TxPowerDBm - p.ReferenceLoss - 10*p.Exponent*math.Log10(metres) - float64(w.s.Radio.NoiseDBm)
	if p.Shadowing > 0 {
		snr += p.Shadowing * w.normal(a, b, math.MinInt64)
	}
	return snr
}

// fade is a smooth random signal of unit variance, the same in both directions.
func (w *World) fade(t time.Duration, a, b int) float64 {
	step, part := math.Modf(float64(max(t, 0)) / float64(coherence))
	sin, cos := math.Sincos(part * math.Pi / 2)
	return cos*w.normal(a, b, int64(step)) + sin*w.normal(a, b, int64(step)+1)
}

// normal draws from a hash and not from a generator, so that the order in which
// a back end asks cannot change the answers.
func (w *World) normal(a, b int, step int64) float64 {
	h := mix(mix(mix(w.s.Seed)+uint64(min(a, b))<<32+uint64(max(a, b))) + uint64(step))
	u, v := (float64(h>>32)+1)/(1<<32), float64(uint32(h))/(1<<32)
	return math.Sqrt(-2*math.Log(u)) * math.Cos(2*math.Pi*v)
}

// mix is one step of SplitMix64.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func position(track []Waypoint, t time.Duration) Point {
	if len(track) == 0 {
		return Point{}
	}
	i := slices.IndexFunc(track, func(p Waypoint) bool { return p.At > t })
	switch i {
	case -1:
		return track[len(track)-1].Point
	case 0:
		return track[0].Point
	}
	a, b := track[i-1], track[i]
	part := float64(t-a.At) / float64(b.At-a.At)
	return Point{a.X + (b.X-a.X)*part, a.Y + (b.Y-a.Y)*part}
}

// Apply makes an event happen. It returns the event with real nodes in place of
// Relay and SameRelay, for the back end to do its part. nextHop says where a
// node now sends packets for another, or Nobody.
func (w *World) Apply(e Event, nextHop func(from, to int) int) (Event, error) {
	relay := Nobody
	if e.Node == Relay || e.Peer == Relay {
		if relay = nextHop(e.Path.From, e.Path.To); relay == Nobody {
			return e, fmt.Errorf("at %v, %q has no route to %q, so @relay is nobody",
				e.At, w.s.NodeName(e.Path.From), w.s.NodeName(e.Path.To))
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if relay != Nobody {
		w.relay = relay
	}
	for _, n := range []*int{&e.Node, &e.Peer} {
		if *n == Relay || *n == SameRelay {
			if w.relay == Nobody {
				return e, errors.New("@same is used before any @relay")
			}
			*n = w.relay
		}
	}
	switch e.Kind {
	case Cut, Restore, Fade:
		peers := w.peers[e.Node]
		if e.Peer != Nobody {
			peers = []int{e.Peer}
		}
		for _, peer := range peers {
			w.alter(e, Pair{e.Node, peer})
			w.alter(e, Pair{peer, e.Node})
		}
	case Move:
		w.tracks[e.Node] = []Waypoint{{e.At, position(w.tracks[e.Node], e.At)}, {e.At + e.Over, e.Position}}
	}
	return e, nil
}

func (w *World) alter(e Event, p Pair) {
	c := w.changes[p]
	switch e.Kind {
	case Cut:
		c.cut = true
	case Restore:
		c = change{}
	default:
		now, _ := w.steady(e.At, p.From, p.To)
		if e.SNR != nil {
			c.snr = &ramp{e.At, e.Over, now.SNR, *e.SNR}
		}
		if e.Loss != nil {
			c.loss = &ramp{e.At, e.Over, now.Loss, *e.Loss}
		}
	}
	w.changes[p] = c
}

// A link is usable if any routing daemon can be expected to find it: the
// slowest rate gets through, and most frames arrive.
const (
	usableSNR  = 5
	usableLoss = 0.7
)

// Components labels the nodes so that two have the same label if usable links
// join them at time t through nodes for which running is true. The others get
// Nobody. A mesh has settled when each such pair has a path.
func (w *World) Components(t time.Duration, running func(node int) bool) []int {
	usable := func(a, b int) bool {
		l := w.Link(t, a, b)
		return l.Up && l.SNR >= usableSNR && l.Loss <= usableLoss
	}
	label := slices.Repeat([]int{Nobody}, len(w.peers))
	for first := range label {
		if label[first] != Nobody || !running(first) {
			continue
		}
		label[first] = first
		for queue := []int{first}; len(queue) > 0; queue = queue[1:] {
			a := queue[0]
			for _, b := range w.peers[a] {
				if label[b] == Nobody && running(b) && usable(a, b) && usable(b, a) {
					label[b] = first
					queue = append(queue, b)
				}
			}
		}
	}
	return label
}

// Follow returns the nodes that a packet visits, from the first on, and whether
// it arrives. A path that loops ends with the node that it meets again.
func Follow(p Pair, nextHop func(from, to int) int) (hops []int, arrives bool) {
	hops = []int{p.From}
	for at := p.From; at != p.To; {
		if at = nextHop(at, p.To); at == Nobody {
			return hops, false
		}
		again := slices.Contains(hops, at)
		if hops = append(hops, at); again {
			return hops, false
		}
	}
	return hops, true
}
