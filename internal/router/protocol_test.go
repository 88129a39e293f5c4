package router

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/meshrank/meshrank/beacon"
)

var everything = prefix("0.0.0.0/0")

func lineOf(t testing.TB, nodes int) *mesh {
	m := newMesh(t, 1, nodes)
	for k := 1; k < nodes; k++ {
		m.join(k-1, k)
	}
	return m
}

func TestALineOfEightConvergesWithinASecond(t *testing.T) {
	m := lineOf(t, 8).start()
	m.routesVia(time.Second, 0, 7, 1)
	m.routesVia(time.Second/2, 7, 0, 6)
	m.run(10 * time.Second)
	if got := m.nodes[0].router.Explain(m.now, host(7).Prefix.Addr())[0].Route.Metric; got != 7*radioCost {
		t.Errorf("metric %d", got)
	}
}

func TestIPv4UsesTheInterfacesAddressIfItHasOne(t *testing.T) {
	m := lineOf(t, 2).start()
	m.routesVia(time.Second, 0, 1, 1)
	b := m.nodes[1]
	nextHop := func(want netip.Addr) func() bool {
		return func() bool { return m.nodes[0].table[host(1)].NextHop == want }
	}
	m.until(0, "through IPv6", nextHop(b.ports[0].Address))
	b.ports[0].IPv4 = netip.MustParseAddr("192.0.2.2")
	b.change(func(r *Router, now time.Duration) { r.SetInterface(now, b.ports[0].Interface) })
	m.until(time.Second, "through IPv4", nextHop(b.ports[0].IPv4))
}

func TestSourceSpecificRoutesAreDistinct(t *testing.T) {
	m := lineOf(t, 3)
	plain := prefix("::/0")
	specific := Destination{plain.Prefix, netip.MustParsePrefix("2001:db8:1::/48")}
	m.nodes[0].announced, m.nodes[2].announced = []Announcement{{Destination: plain}}, []Announcement{{Destination: specific}}
	m.start().run(2 * time.Second)
	middle := m.nodes[1]
	if middle.via(plain) != 0 || middle.via(specific) != 2 || !m.nodes[0].reaches(specific) {
		t.Errorf("routes: %v", middle.table)
	}
	if e := middle.router.Explain(m.now, netip.MustParseAddr("2001:db8:9::1")); len(e) != 2 || e[0].Route.Destination != specific {
		t.Errorf("explained as %+v", e)
	}
}

// The mesh fails the test if the prefix loops along the default route.
func TestARetractedPrefixIsHeldUntilNoNeighborUsesIt(t *testing.T) {
	m := newMesh(t, 1, 3)
	toGateway := m.join(0, 1)
	m.join(1, 2)
	m.nodes[0].announced = []Announcement{{Destination: everything}}
	m.start().run(time.Minute)
	relay := m.nodes[1]
	// The gateway hears our Hellos, but for a while nothing about the prefix.
	toGateway[1].cut = true
	m.nodes[2].announce()
	m.run(time.Second / 2)
	if got := relay.table[host(2)].Action; got != Reject || m.nodes[2].table[host(2)].Action != Reject {
		t.Fatalf("action %v", got)
	}
	toGateway.cut(false)
	m.shared[host(2)] = false
	m.until(15*time.Second, "every hold ends", func() bool {
		return !slices.ContainsFunc(m.nodes, func(n *node) bool { _, held := n.table[host(2)]; return held })
	})
	m.run(sourceLifetime + retractedLifetime + 5*time.Second)
	if _, kept := relay.router.table.byKey[keyOf(host(2).Prefix, netip.Prefix{})]; kept {
		t.Error("the prefix is never forgotten")
	}
}

func TestALostDefaultRouteIsRemovedAndNotRejected(t *testing.T) {
	m := lineOf(t, 3)
	m.shared[everything] = true
	m.nodes[0].announced = []Announcement{{everything, 0}}
	m.nodes[2].announced = []Announcement{{everything, 500}}
	m.start().run(5 * time.Second)
	middle := m.nodes[1]
	m.until(0, "the nearer gateway is used", func() bool { return middle.via(everything) == 0 })
	m.nodes[0].announce()
	m.until(time.Second, "all use the other", func() bool { return middle.via(everything) == 2 && m.nodes[0].via(everything) == 1 })
	m.nodes[2].announce()
	m.run(5 * time.Second)
	for _, n := range m.nodes {
		if n.table[everything].Action != Remove || slices.ContainsFunc(n.changes, func(r Route) bool { return r.Action == Reject }) {
			t.Errorf("node %d: %v", n.index, n.changes)
		}
	}
}

func TestLeavingMovesRoutesAtOnce(t *testing.T) {
	m, _ := fan(t, 2, LPMADM)
	used := m.nodes[0].via(host(1))
	m.nodes[used].router.Leave(m.now)
	m.nodes[used].powerOff()
	m.routesVia(10*time.Millisecond, 0, 1, 5-used)
}

func TestARestartWithHandoverChangesNoRoute(t *testing.T) {
	m := lineOf(t, 5).start()
	m.run(time.Minute)
	others := func() (changes int) {
		for _, n := range m.nodes {
			if n.index != 2 {
				changes += len(n.changes)
			}
		}
		return changes
	}
	before := others()
	m.nodes[2].restart(5 * time.Second)
	m.throughout(2*time.Minute, "0 reaches 4", func() bool { return m.nodes[0].reaches(host(4)) })
	if got := others() - before; got != 0 {
		t.Errorf("%d routes changed", got)
	}
}

func TestABadHandoverIsRefused(t *testing.T) {
	for want, damage := range map[string]func(*Handover, *time.Duration){
		"version":   func(h *Handover, _ *time.Duration) { h.Version++ },
		"old":       func(_ *Handover, away *time.Duration) { *away = time.Hour },
		"neighbour": func(h *Handover, _ *time.Duration) { h.Neighbors[0].Interface = 9 },
		"route to":  func(h *Handover, _ *time.Duration) { h.Neighbors = nil },
	} {
		m := lineOf(t, 2).start()
		m.run(5 * time.Second)
		n := m.nodes[0]
		h, away := n.router.Suspend(m.now), time.Second
		damage(&h, &away)
		n.powerOff()
		n.start()
		if err := n.router.Resume(m.now, h, away); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a word of %q", err, want)
		}
		m.routesVia(2*time.Second, 0, 1, 1)
	}
}

func TestACrashedNodeIsBackWithinASecond(t *testing.T) {
	m := lineOf(t, 4).start()
	m.run(time.Minute)
	for k := range m.nodes {
		m.shared[host(k)] = true // it has forgotten its feasibility distances
	}
	m.nodes[1].powerOff()
	m.nodes[1].start()
	m.run(time.Second)
	for _, n := range m.nodes {
		for k := range m.nodes {
			if !n.reaches(host(k)) {
				t.Errorf("%d does not reach %d", n.index, k)
			}
		}
	}
}

func TestARouteTheKernelRefusedIsNotOffered(t *testing.T) {
	m := lineOf(t, 3).start()
	m.routesVia(time.Second, 0, 2, 1)
	relay := m.nodes[1]
	relay.change(func(r *Router, now time.Duration) { r.SetInstalled(now, host(2), false) })
	m.until(time.Second, "0 stops using it", func() bool { return m.nodes[0].via(host(2)) < 0 })
	if state := relay.router.Explain(m.now, host(2).Prefix.Addr())[0].Route.State; state != StateNotInstalled {
		t.Errorf("state %q", state)
	}
	relay.change(func(r *Router, now time.Duration) { r.SetInstalled(now, host(2), true) })
	m.routesVia(time.Second, 0, 2, 1)
}

func TestSplitHorizonAppliesOnlyWhereItIsSet(t *testing.T) {
	for _, split := range []bool{false, true} {
		m := lineOf(t, 2)
		m.nodes[0].ports[0].SplitHorizon = split
		echoed := false
		m.watch(m.nodes[0], func(_ netip.Addr, message beacon.Message) {
			u, ok := message.(*beacon.Update)
			echoed = echoed || ok && u.Prefix == host(1).Prefix
		})
		if m.start().run(time.Minute); echoed == split {
			t.Errorf("with split horizon %v, echoed is %v", split, echoed)
		}
	}
}

func TestFiltersApplyAndFollowAReload(t *testing.T) {
	m := lineOf(t, 3).start()
	m.run(5 * time.Second)
	relay, far := m.nodes[1], m.nodes[0]
	metric := func() uint16 {
		if e := far.router.Explain(m.now, host(2).Prefix.Addr()); len(e) > 0 {
			return e[0].Route.Metric
		}
		return Infinity
	}
	for _, c := range []struct {
		in, out []Filter
		want    uint16
	}{
		{in: []Filter{{Prefix: host(2).Prefix, Deny: true}}, want: Infinity},
		{in: []Filter{{Prefix: host(2).Prefix}, {Deny: true, MinLength: Known(32), Neighbor: m.nodes[2].ports[0].Address}}, want: 512},
		{in: []Filter{{Neighbor: m.nodes[2].ports[0].Address, AddMetric: 100}}, want: 612},
		{out: []Filter{{Prefix: host(2).Prefix, Interface: "mesh*", Deny: true}}, want: Infinity},
		{out: []Filter{{Interface: "eth0", Deny: true}, {MaxLength: Known(24), Deny: true}, {Prefix: host(2).Prefix, AddMetric: 30}}, want: 542},
		{want: 512},
	} {
		relay.config.In, relay.config.Out = c.in, c.out
		relay.reconfigure()
		m.throughout(3*time.Second, "other routes stay", func() bool { return far.reaches(host(1)) && relay.reaches(host(0)) })
		if got := metric(); got != c.want {
			t.Errorf("in %+v, out %+v: metric %d, want %d", c.in, c.out, got, c.want)
		}
	}
}

func TestMartiansAreRefusedByDefault(t *testing.T) {
	m := lineOf(t, 2)
	martian := prefix("127.0.0.1/32")
	m.nodes[1].announced = []Announcement{{Destination: martian}, {Destination: prefix("ff02::/16")}}
	a := m.nodes[0]
	if m.start().run(5 * time.Second); len(a.table) > 0 || a.router.Counters().Martians == 0 {
		t.Fatalf("routes %v, counters %+v", a.table, a.router.Counters())
	}
	a.config.AllowMartians = true
	a.reconfigure()
	m.until(time.Second, "it is accepted", func() bool { return a.via(martian) == 1 })
}

// stranger is a neighbour of node 0 whose every word a test chooses.
type stranger struct {
	node    *node
	address netip.Addr
	seqno   uint16
	encoder beacon.Encoder
}

func newStranger(n *node, number int) *stranger {
	return &stranger{node: n, address: netip.AddrFrom16([16]byte{0xfe, 0x80, 10: 0xee, 14: byte(number >> 8), 15: byte(number)})}
}

func (s *stranger) say(compose func(*beacon.Encoder)) {
	s.encoder.Reset(maxPacket)
	compose(&s.encoder)
	n := s.node
	n.router.Receive(n.mesh.now, 1, s.address, s.encoder.Bytes())
	n.wake = n.router.Advance(n.mesh.now)
}

// greet brings the link up for ten minutes.
func (s *stranger) greet() *stranger {
	s.seqno++
	s.say(func(e *beacon.Encoder) {
		e.Hello(beacon.Hello{Seqno: s.seqno, Interval: 10 * time.Minute})
		e.IHU(beacon.IHU{RxCost: radioCost, Interval: 10 * time.Minute})
	})
	return s
}

var strangeID = beacon.RouterID{1, 2, 3}

func (s *stranger) update(d Destination, seqno, metric uint16, interval time.Duration) {
	s.say(func(e *beacon.Encoder) {
		e.Update(beacon.Update{Prefix: d.Prefix, RouterID: strangeID, Seqno: seqno, Metric: metric, Interval: interval})
	})
}

func TestAnUnfeasibleUpdateUnselectsAndAsksForASeqno(t *testing.T) {
	m := newMesh(t, 1, 1).start()
	n, d := m.nodes[0], prefix("192.0.2.0/24")
	s := newStranger(n, 1).greet()
	var asked []uint16
	m.watch(n, func(_ netip.Addr, message beacon.Message) {
		if request, ok := message.(*beacon.SeqnoRequest); ok {
			asked = append(asked, request.Seqno)
		}
	})
	for _, step := range []struct {
		seqno, metric uint16
		want          Action
	}{
		{0xffff, 100, Forward},
		{0xffff, 355, Forward},
		{0xffff, 356, Reject}, // once no new seqno has come
		{0xfffe, 1, Reject},
		{0, 9000, Forward},
	} {
		s.greet().update(d, step.seqno, step.metric, time.Minute)
		if m.run(95 * time.Second); n.table[d].Action != step.want {
			t.Errorf("after %+v: %+v", step, n.table[d])
		}
	}
	sofar := len(asked)
	if m.run(time.Minute); len(asked) != sofar || !slices.Equal(slices.Compact(asked), []uint16{0, 0xffff}) {
		t.Errorf("asked for seqnos %v", asked)
	}
}

func TestARouteIsAskedForBeforeItExpires(t *testing.T) {
	m := newMesh(t, 1, 1).start()
	n, d := m.nodes[0], prefix("192.0.2.0/24")
	newStranger(n, 1).greet().update(d, 1, 0, 4*time.Second)
	asked := false
	m.watch(n, func(_ netip.Addr, message beacon.Message) {
		request, ok := message.(*beacon.RouteRequest)
		asked = asked || ok && request.Prefix == d.Prefix
	})
	took := m.until(16*time.Second, "the route expires", func() bool { return n.table[d].Action == Reject })
	if took < 14*time.Second || !asked || n.table[d].Reason != Expired {
		t.Errorf("after %v: %+v; asked: %v", took, n.table[d], asked)
	}
}

func TestRequestsAreAnswered(t *testing.T) {
	m := lineOf(t, 2).start()
	m.run(5 * time.Second)
	n, unknown := m.nodes[0], prefix("192.0.2.0/24").Prefix
	s := newStranger(n, 1).greet()
	m.run(20 * time.Second)
	var updates []beacon.Update
	var acks []uint16
	forwarded := 0
	m.watch(n, func(to netip.Addr, message beacon.Message) {
		switch message := message.(type) {
		case *beacon.Update:
			if to == s.address {
				updates = append(updates, *message)
			}
		case *beacon.Ack:
			acks = append(acks, message.Opaque)
		case *beacon.SeqnoRequest:
			forwarded++
		}
	})
	own, far := n.router, m.nodes[1].router
	ownSeqno, farSeqno := own.seqno, far.seqno
	s.say(func(e *beacon.Encoder) {
		e.AckRequest(beacon.AckRequest{Opaque: 7, Interval: time.Second})
		e.RouteRequest(beacon.RouteRequest{Prefix: unknown})
		e.SeqnoRequest(beacon.SeqnoRequest{Prefix: host(0).Prefix, RouterID: own.id, Seqno: ownSeqno + 100, HopCount: 9})
		for _, hops := range []uint8{1, 9, 9} {
			e.SeqnoRequest(beacon.SeqnoRequest{Prefix: host(1).Prefix, RouterID: far.id, Seqno: farSeqno + 1, HopCount: hops})
		}
	})
	m.run(10 * time.Second)
	if len(updates) != 3 || !slices.Equal(acks, []uint16{7}) || forwarded != 1 {
		t.Fatalf("updates %+v, acks %v, %d forwarded", updates, acks, forwarded)
	}
	if updates[0].Prefix != unknown || updates[0].Metric != Infinity || updates[1].Seqno != ownSeqno+1 || updates[2].Seqno != farSeqno+1 {
		t.Errorf("updates %+v", updates)
	}
}

func TestARefusedRouteGivesWayToAnother(t *testing.T) {
	m, _ := fan(t, 2, LPMADM)
	n := m.nodes[0]
	used := n.via(host(1))
	n.change(func(r *Router, now time.Duration) { r.SetInstalled(now, host(1), false) })
	if n.via(host(1)) != 5-used || n.table[host(1)].Reason != Refused {
		t.Fatalf("%+v", n.table[host(1)])
	}
	n.change(func(r *Router, now time.Duration) { r.SetInstalled(now, host(1), true) })
	m.run(refusedFor + 2*time.Second)
	if view := n.router.Explain(m.now, host(1).Prefix.Addr())[0].Route; view.Candidates != 2 || view.State != StateInstalled {
		t.Errorf("a minute later: %+v", view)
	}
}

// A router without RFC 9229 reads only the updates that have an IPv4 next hop.
func TestIPv4RetractionsAreReadableByOlderRouters(t *testing.T) {
	m := lineOf(t, 2)
	n := m.nodes[0]
	n.ports[0].IPv4 = netip.MustParseAddr("192.0.2.1")
	m.start().run(5 * time.Second)
	retractions := map[byte]int{} // by address encoding
	m.spy = func(from *node, _ netip.Addr, packet []byte) {
		for tlv := packet[4:]; from == n && len(tlv) > 0; tlv = tlv[2+tlv[1]:] {
			if tlv[0] == 8 && tlv[10] == 0xff && tlv[11] == 0xff {
				retractions[tlv[2]]++
			}
		}
	}
	newStranger(n, 1).greet().say(func(e *beacon.Encoder) { e.RouteRequest(beacon.RouteRequest{Prefix: numbered(1).Prefix}) })
	if retractions[1] != 1 || len(retractions) != 1 {
		t.Errorf("an answer: %v", retractions)
	}
	n.ports[0].IPv4 = netip.Addr{}
	n.change(func(r *Router, now time.Duration) { r.SetInterface(now, n.ports[0].Interface) })
	if m.run(time.Second); retractions[1] < 3 || !m.nodes[1].reaches(host(0)) {
		t.Errorf("after losing the address: %v", retractions)
	}
}

func TestAnUnfeasibleRouteGivesWayToAWorseOneAfterAMoment(t *testing.T) {
	m := newMesh(t, 1, 1).start()
	n, d := m.nodes[0], prefix("192.0.2.0/24")
	rising, other := newStranger(n, 1).greet(), newStranger(n, 2)
	other.say(func(e *beacon.Encoder) {
		e.Hello(beacon.Hello{Interval: time.Minute})
		e.IHU(beacon.IHU{RxCost: 2000, Interval: time.Minute})
	})
	rising.update(d, 1, 100, time.Minute)
	other.update(d, 1, 100, time.Minute)
	rising.update(d, 1, 400, time.Minute)
	if took := m.until(2*time.Second, "it gives way", func() bool { return n.table[d].Neighbor == other.address }); took < time.Second {
		t.Errorf("after only %v", took)
	}
}

func TestANewNeighborThatDoesNotAskGetsTheTableAnyway(t *testing.T) {
	m := newMesh(t, 1, 1)
	n := m.nodes[0]
	for k := range 1000 {
		n.announced = append(n.announced, Announcement{Destination: numbered(k)})
	}
	m.start().run(5 * time.Second)
	sent := map[netip.Prefix]bool{}
	m.watch(n, func(_ netip.Addr, message beacon.Message) {
		if update, ok := message.(*beacon.Update); ok {
			sent[update.Prefix] = true
		}
	})
	newStranger(n, 1).greet()
	m.until(time.Second, "every prefix is sent", func() bool { return len(sent) == len(n.announced) })
}
