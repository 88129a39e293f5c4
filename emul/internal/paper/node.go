package paper

import (
	"bytes"
	"fmt"
	"net/netip"
	"reflect"
	"time"

	"github.com/meshrank/meshrank/beacon"
	"github.com/meshrank/meshrank/internal/router"
)

const (
	radioIndex = 1
	radioMTU   = 1500
	// nobody stands for a node in a broadcast and in a removed route.
	nobody = -1
	// valuesPerStation is the length of a station's part of a radio report.
	valuesPerStation = 6
)

// node is one router and its connection to a radio in ns-3.
type node struct {
	sim   *simulation
	index int
	// router is nil until the node starts, at its first deadline.
	router        *router.Router
	now, deadline time.Duration
	nextReading   time.Duration
	nextHop       [sinks]int
}

func linkLocal(index int) netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 8: 2, 11: 0xff, 12: 0xfe, 14: byte(index >> 8), 15: byte(index)})
}

func sinkPrefix(index int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0: 0xfd, 1: 0x77, 13: 1, 15: byte(index)}), 128)
}

// indexOf is the inverse of linkLocal and of sinkPrefix.
func indexOf(address netip.Addr) int {
	b := address.As16()
	return int(b[14])<<8 | int(b[15])
}

func (n *node) start() {
	config := router.DefaultConfig()
	config.Ranking = n.sim.trial.Method
	config.FullQueue = queuePackets
	n.router = router.New(config, n.sim.trial.Seed<<32|uint64(n.index), n)
	n.router.SetInterface(n.now, router.Interface{
		Index: radioIndex, Name: "wlan0", Type: router.Wireless, Address: linkLocal(n.index), MTU: radioMTU,
	})
	if n.index < sinks {
		n.router.SetAnnouncements(n.now, []router.Announcement{{Destination: router.Destination{Prefix: sinkPrefix(n.index)}}})
	}
}

// runUntil fires the node's timers up to t, and reports whether it has started.
func (n *node) runUntil(t time.Duration) bool {
	for n.deadline <= t {
		n.now = n.deadline
		if n.router == nil {
			n.start()
		}
		n.advance()
	}
	n.now = t
	return n.router != nil
}

func (n *node) advance() {
	n.deadline = max(n.router.Advance(n.now), n.now+time.Microsecond)
}

func (n *node) hear(at time.Duration, from int, packet []byte) {
	if n.runUntil(at) {
		n.router.Receive(at, radioIndex, linkLocal(from), packet)
		n.advance()
	}
}

func (n *node) readRadio(at time.Duration, queue int, stations []int64) {
	if !n.runUntil(at) {
		return
	}
	radio := router.Radio{Queue: router.Known(queue), NoiseDBm: router.Known(noiseDBm)}
	for s := stations; len(s) >= valuesPerStation; s = s[valuesPerStation:] {
		radio.Stations = append(radio.Stations, router.Station{
			Neighbor:    linkLocal(int(s[0])),
			SignalDBm:   router.Known(int(s[1])),
			BitrateKbit: router.Known(rateKbit),
			Backlog:     router.Known(int(s[2])),
			Sent:        router.Known(uint64(s[3])),
			Retries:     router.Known(uint64(s[4])),
			Failed:      router.Known(uint64(s[5])),
		})
	}
	n.router.SetRadio(at, radioIndex, radio)
	n.advance()
}

// Send implements router.Output. Only the packet's number and length go to
// ns-3; the bytes wait here for whoever hears it.
func (n *node) Send(_ int, to netip.Addr, packet []byte) {
	s := n.sim
	receiver := nobody
	if !to.IsMulticast() {
		receiver = indexOf(to)
	}
	fmt.Fprintf(&s.commands, "send %d %d %d %d %d\n", n.now+step, n.index, receiver, len(s.packets), len(packet)+headerBytes)
	s.packets = append(s.packets, bytes.Clone(packet))
	if s.measuring(n.now) {
		s.outcome.RoutingPackets++
		s.outcome.RoutingBytes += len(packet) + headerBytes
		s.outcome.RoutingKinds[kindOf(packet, to)]++
	}
}

// kindOf names a routing packet after its first message.
func kindOf(packet []byte, to netip.Addr) string {
	var decoder beacon.Decoder
	if decoder.Reset(packet, linkLocal(0)) != nil {
		return "malformed"
	}
	kind := "rate probe"
	if first := decoder.Next(); first != nil {
		kind = reflect.TypeOf(first).Elem().Name()
	}
	if to.IsMulticast() {
		return kind + ", multicast"
	}
	return kind
}

// Route implements router.Output.
func (n *node) Route(r router.Route) {
	s := n.sim
	sink, via := indexOf(r.Prefix.Addr()), nobody
	if r.Action == router.Forward {
		via = indexOf(r.Neighbor)
	}
	if n.nextHop[sink] == via {
		return
	}
	n.nextHop[sink] = via
	fmt.Fprintf(&s.commands, "route %d %d %d %d\n", n.now+step, n.index, sink, via)
	if s.measuring(n.now) {
		s.outcome.RouteChanges[r.Reason]++
	}
}

// Notice implements router.Output.
func (n *node) Notice(notice router.Notice) {
	if notice.Kind == router.NeighborDown && n.sim.measuring(n.now) {
		n.sim.outcome.NeighborsLost++
	}
}
