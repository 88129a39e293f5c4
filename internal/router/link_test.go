package router

import (
	"net/netip"
	"testing"
	"time"

	"github.com/meshrank/meshrank/beacon"
)

func (n *node) neighborView(other *node) NeighborView {
	for _, view := range n.router.Neighbors(n.mesh.now) {
		if view.Address == other.ports[0].Address {
			return view
		}
	}
	return NeighborView{}
}

// watch calls see with every message that from sends.
func (m *mesh) watch(from *node, see func(to netip.Addr, message beacon.Message)) {
	var decoder beacon.Decoder
	m.spy = func(sender *node, to netip.Addr, packet []byte) {
		if sender != from {
			return
		}
		if err := decoder.Reset(packet, from.ports[0].Address); err != nil {
			m.t.Fatal(err)
		}
		for message := decoder.Next(); message != nil; message = decoder.Next() {
			see(to, message)
		}
	}
}

func TestBeaconsComeEachSecondWithJitter(t *testing.T) {
	m := newMesh(t, 1, 2)
	m.join(0, 1)
	m.start().run(10 * time.Second)
	gaps, last := map[time.Duration]bool{}, time.Duration(0)
	m.watch(m.nodes[0], func(_ netip.Addr, message beacon.Message) {
		if hello, ok := message.(*beacon.Hello); ok {
			if gap := m.now - last; last > 0 && (gap > hello.Interval || gap < hello.Interval*7/8) {
				t.Errorf("%v between Hellos that promise %v", gap, hello.Interval)
			}
			gaps[m.now-last], last = true, m.now
		}
	})
	m.run(time.Minute)
	if len(gaps) < 55 {
		t.Errorf("only %d distinct gaps in a minute", len(gaps))
	}
}

func TestInterfacesKeepTheirOwnHelloIntervals(t *testing.T) {
	m := newMesh(t, 1, 3)
	m.join(0, 1)
	slow := connect(m.nodes[0].addPort(Tunnel), m.nodes[2].addPort(Tunnel))
	slow[0].from.HelloInterval, slow[1].from.HelloInterval = 20*time.Second, 20*time.Second
	m.start().routesVia(time.Second, 2, 1, 0)
	m.throughout(10*time.Minute, "2 reaches 1", func() bool { return m.nodes[2].reaches(host(1)) })
	if asked := m.nodes[2].router.neighbors[0].opaque; asked > 3 {
		t.Errorf("the slow neighbour was questioned %d times", asked)
	}
}

func TestAOneWayLinkCarriesNoRoute(t *testing.T) {
	m := newMesh(t, 1, 2)
	p := m.join(0, 1)
	p[0].cut = true
	m.start().run(10 * time.Second)
	a, b := m.nodes[0], m.nodes[1]
	if state := a.neighborView(b).State; state != LinkOneWay || len(a.table) > 0 {
		t.Fatalf("the link is %q, with routes %v", state, a.table)
	}
	p.cut(false)
	m.routesVia(3*time.Second, 0, 1, 1)
	m.run(time.Minute)
	p[0].cut = true
	m.until(6*time.Second, "the route goes", func() bool { return a.via(host(1)) < 0 })
}

func TestASilentCutIsSurvivedWithinTwoSeconds(t *testing.T) {
	for seed := range uint64(30) {
		m := newMesh(t, seed, 4)
		direct := m.join(0, 1)
		m.line(0, 2, 3, 1) // the only detour is unfeasible
		m.start().run(20*time.Second + time.Duration(seed)*37*time.Millisecond)
		direct.cut(true)
		m.routesVia(2*time.Second, 0, 1, 2)
		direct.cut(false)
		m.routesVia(30*time.Second, 0, 1, 1)
	}
}

func TestALossyLinkIsNotGivenUp(t *testing.T) {
	m := newMesh(t, 1, 2)
	m.join(0, 1).lose(0.3)
	m.start().run(10 * time.Hour)
	if lost := m.total(func(c Counters) uint64 { return c.LinksLost }); lost > 2 {
		t.Errorf("given up %d times in ten hours", lost)
	}
	if cost := m.nodes[0].neighborView(m.nodes[1]).Cost; cost < 350 || cost > 800 {
		t.Errorf("cost %d, want about 256 / 0.7²", cost)
	}
}

func TestFailedFramesStartTheQuestioning(t *testing.T) {
	m := newMesh(t, 1, 2)
	p := m.join(0, 1).read(30, 24_000)
	p[0].station.Failed = Known[uint64](0)
	m.start().run(10 * time.Second)
	asked := 0
	m.watch(m.nodes[0], func(_ netip.Addr, message beacon.Message) {
		if _, ok := message.(*beacon.AckRequest); ok {
			asked++
		}
	})
	m.run(10 * time.Second)
	quiet := asked
	p[0].station.Failed.Value = 5
	m.throughout(10*time.Second, "an answered question costs no route", func() bool { return m.nodes[0].reaches(host(1)) })
	if quiet != 0 || asked != 1 {
		t.Errorf("%d questions before the failures, and %d after", quiet, asked)
	}
}

func TestIdleLinksAreProbedUntilTheirRateIsKnown(t *testing.T) {
	m := newMesh(t, 1, 2)
	l := m.join(0, 1).read(30, 1000)[0] // the lowest rate, looking valid
	l.station.Sent = Known[uint64](0)
	m.spy = func(from *node, to netip.Addr, _ []byte) {
		if from.index == 0 && to != beacon.Group {
			if l.station.Sent.Value++; l.station.Sent.Value > 8 {
				l.station.ThroughputKbit = Known(24_000)
			}
		}
	}
	a, b := m.nodes[0], m.nodes[1]
	m.start().until(5*time.Second, "the rate is known", func() bool { return a.neighborView(b).RateKbit.Known })
	if view := a.neighborView(b); view.RateKbit.Value != 24_000 || view.Cost != radioCost {
		t.Errorf("rate %v, cost %d", view.RateKbit, view.Cost)
	}
	before := l.station.Sent.Value
	m.run(time.Minute)
	if probes := l.station.Sent.Value - before; probes < 5 || probes > 12 {
		t.Errorf("%d probes in an idle minute", probes)
	}
}

func TestAHungRadioMakesReadingsStaleThenUnknown(t *testing.T) {
	m := newMesh(t, 1, 2)
	m.join(0, 1).read(30, 6000)
	m.start().run(10 * time.Second)
	a, b := m.nodes[0], m.nodes[1]
	cost := a.neighborView(b).Cost
	a.ports[0].radio, b.ports[0].radio = nil, nil
	for _, want := range []Freshness{Fresh, Stale, NoReadings} {
		if got := a.router.Summary(m.now).Links[0].Readings; got != want {
			t.Errorf("at %v the readings are %q, want %q", m.now, got, want)
		}
		m.throughout(5*time.Second, "routing goes on", func() bool { return a.reaches(host(1)) })
	}
	if v := a.neighborView(b); v.SINR.Known || v.RateKbit.Known || v.Queue.Known || v.Backlog.Known || v.Cost != cost {
		t.Errorf("%+v, want unknown readings and cost %d", v, cost)
	}
}

func TestCosts(t *testing.T) {
	rtt := RTTCost{Min: 10 * time.Millisecond, Max: 110 * time.Millisecond, Penalty: 200}
	for name, c := range map[string]struct {
		settings  Interface
		kbit      int
		delay     time.Duration
		low, high uint16
	}{
		"cable":            {settings: Interface{Type: Wired}, low: 96, high: 96},
		"no radio":         {settings: Interface{Type: Wireless}, low: 256, high: 256},
		"fast radio":       {settings: Interface{Type: Wireless}, kbit: 50_000, low: 256, high: 256},
		"slow radio":       {settings: Interface{Type: Wireless}, kbit: 1000, low: 2260, high: 2260},
		"hopeless radio":   {settings: Interface{Type: Wireless}, kbit: 1, low: 4300, high: maxLinkCost},
		"fixed":            {settings: Interface{Type: Wireless, Cost: 77}, kbit: 1000, low: 77, high: 77},
		"near tunnel":      {settings: Interface{Type: Tunnel, RTT: rtt}, delay: 2 * time.Millisecond, low: 96, high: 96},
		"middling tunnel":  {settings: Interface{Type: Tunnel, RTT: rtt}, delay: 30 * time.Millisecond, low: 195, high: 196},
		"very long tunnel": {settings: Interface{Type: Tunnel, RTT: rtt}, delay: 200 * time.Millisecond, low: 296, high: 296},
	} {
		m := newMesh(t, 1, 2)
		p := m.join(0, 1)
		for _, l := range p {
			l.from.Type, l.delay = c.settings.Type, max(c.delay, l.delay)
		}
		// Only one end asks for timestamps; the other must return them.
		p[0].from.Cost, p[0].from.RTT = c.settings.Cost, c.settings.RTT
		if c.kbit > 0 {
			p.read(30, c.kbit)
		}
		m.start().run(time.Minute)
		if got := m.nodes[0].neighborView(m.nodes[1]).Cost; got < c.low || got > c.high {
			t.Errorf("%s: cost %d, want %d to %d", name, got, c.low, c.high)
		}
	}
}

func TestUnicastPeersNeedNoMulticast(t *testing.T) {
	m := newMesh(t, 1, 2)
	for _, l := range m.join(0, 1) {
		l.from.Peers = []netip.Addr{l.to.Address}
	}
	m.spy = func(_ *node, to netip.Addr, _ []byte) {
		if to.IsMulticast() {
			t.Error("a packet went to", to)
		}
	}
	m.start().routesVia(time.Second, 0, 1, 1)
}

func TestHistoryCountsLossButNotReordering(t *testing.T) {
	for name, c := range map[string]struct {
		seqnos []uint16
		want   float64
	}{
		"in order":   {[]uint16{1, 2, 3, 4}, 1},
		"reordered":  {[]uint16{1, 3, 2, 4}, 1},
		"duplicated": {[]uint16{1, 2, 2, 4, 1}, 0.75},
		"wrapping":   {[]uint16{0xfffe, 0xffff, 1}, 0.75},
	} {
		var h history
		for _, seqno := range c.seqnos {
			if !h.continuedBy(seqno) {
				t.Errorf("%s: %d was taken for a restart", name, seqno)
			}
			h.record(seqno)
		}
		if got := h.delivery(0); got != c.want || h.continuedBy(h.Last+100) || h.continuedBy(h.Last-100) {
			t.Errorf("%s: delivery %v, want %v, and a jump to mean a restart", name, got, c.want)
		}
	}
}

// segment returns the control bytes that each node sends a second where all
// hear all.
func segment(t *testing.T, nodes int, loss float64, jitter time.Duration) float64 {
	m := newMesh(t, 1, nodes)
	for a := range nodes {
		for b := range a {
			p := m.join(a, b)
			p.lose(loss)
			p[0].jitter, p[1].jitter = jitter, jitter
		}
	}
	m.start().run(40 * time.Second)
	before := m.total(wireBytes)
	m.run(20 * time.Second)
	for k := 1; k < nodes; k++ {
		if !m.nodes[k].reaches(host(0)) {
			t.Errorf("%d does not reach 0", k)
		}
	}
	return float64(m.total(wireBytes)-before) / 20 / float64(nodes)
}

func TestControlTrafficStaysBoundedInACrowd(t *testing.T) {
	t.Parallel()
	small, clean, large := segment(t, 8, 0, 0), segment(t, 30, 0, 0), segment(t, 48, 0, 0)
	lossy := segment(t, 30, 0.2, 150*time.Millisecond)
	t.Logf("bytes a second from each of 8, 30 and 48 nodes: %.0f, %.0f, %.0f; of 30 with loss and reordering: %.0f", small, clean, large, lossy)
	if large > 1.5*small || lossy > 1.75*clean {
		t.Error("control traffic grows too much")
	}
}

func TestALongerHelloIntervalKeepsTheLinks(t *testing.T) {
	m := lineOf(t, 2).start()
	m.run(10 * time.Second)
	n := m.nodes[0]
	n.ports[0].HelloInterval = time.Minute
	n.change(func(r *Router, now time.Duration) { r.SetInterface(now, n.ports[0].Interface) })
	m.throughout(20*time.Minute, "1 reaches 0", func() bool { return m.nodes[1].reaches(host(0)) })
}

func TestUnicastHellosDoNotHideARadiosLoss(t *testing.T) {
	m := newMesh(t, 1, 1).start()
	s := newStranger(m.nodes[0], 1)
	for seqno := range uint16(20) {
		s.say(func(e *beacon.Encoder) {
			e.Hello(beacon.Hello{Seqno: 2 * seqno, Interval: time.Second})
			e.Hello(beacon.Hello{Seqno: seqno, Unicast: true, Interval: time.Second})
		})
	}
	if got := m.nodes[0].router.Neighbors(m.now)[0].Delivery; got > 0.55 {
		t.Errorf("delivery %v, want about a half", got)
	}
}

func TestARestartFromTheSameSeqnoIsNoticed(t *testing.T) {
	m := newMesh(t, 1, 1).start()
	n := m.nodes[0]
	s := newStranger(n, 1)
	for _, seqno := range []uint16{1, 2, 3, 1} {
		m.run(1100 * time.Millisecond)
		s.say(func(e *beacon.Encoder) { e.Hello(beacon.Hello{Seqno: seqno, Interval: time.Second}) })
	}
	if known := n.router.Neighbors(m.now)[0].KnownSeconds; known != 0 {
		t.Errorf("it is taken for the neighbour of %v s ago", known)
	}
}

func TestControlTrafficOnARadioKeepsToItsBudget(t *testing.T) {
	const nodes = 16
	m := newMesh(t, 1, nodes)
	var pairs []pair
	for a := range nodes {
		for b := range a {
			pairs = append(pairs, m.join(a, b).read(30, 6000))
		}
	}
	m.start().run(20 * time.Second)
	var airtime time.Duration
	m.spy = func(_ *node, _ netip.Addr, packet []byte) {
		airtime += frameWait + time.Duration(len(packet)+frameBytes)*8*time.Microsecond
	}
	for range 30 {
		for _, p := range pairs {
			p.read(30, 400<<m.rand.IntN(5)) // every cost swings, all the time
		}
		m.run(time.Second)
	}
	if share := airtime.Seconds() / 30; share > 2*neighborhoodShare {
		t.Errorf("control traffic took %.0f%% of a 1 Mbit/s channel", 100*share)
	}
	checkReachable(m, pairs)
}

func TestAnUntriedLinkLooksNoBetterThanTheTriedOnes(t *testing.T) {
	m := newMesh(t, 1, 3)
	m.join(0, 1).read(30, 1000)
	m.join(0, 2).read(30, 0)
	m.start().run(4 * time.Second)
	tried, untried := m.nodes[0].neighborView(m.nodes[1]), m.nodes[0].neighborView(m.nodes[2])
	if untried.Cost < tried.Cost || untried.RateKbit.Known {
		t.Errorf("tried: %+v\nuntried: %+v", tried, untried)
	}
}

func TestAChainOfVeryLossyLinksConvergesAndStaysUp(t *testing.T) {
	for seed := range uint64(3) {
		m := newMesh(t, seed, 8)
		for k := 1; k < 8; k++ {
			m.join(k-1, k).lose(0.5)
		}
		for k := range 170 {
			n := m.nodes[k%2*7]
			n.announced = append(n.announced, Announcement{Destination: numbered(k)})
		}
		complete := func() bool { return len(m.nodes[0].table) == 92 && len(m.nodes[7].table) == 92 }
		m.start().until(time.Minute, "both ends have every route", complete)
		m.run(10 * time.Minute)
		lost := m.total(func(c Counters) uint64 { return c.LinksLost })
		if lost > 2 {
			t.Errorf("seed %d: links were given up %d times", seed, lost)
		}
	}
}

func TestSuddenLossInACrowdStartsNoStormOfQuestions(t *testing.T) {
	m := newMesh(t, 1, 24)
	var pairs []pair
	for a := range m.nodes {
		for b := range a {
			pairs = append(pairs, m.join(a, b))
		}
	}
	packets := func() uint64 {
		sent := func(c Counters) uint64 { return c.PacketsSent }
		before := m.total(sent)
		m.run(15 * time.Second)
		return m.total(sent) - before
	}
	m.start().run(20 * time.Second)
	clean := packets()
	for _, p := range pairs {
		p.lose(0.2)
	}
	if lossy := packets(); lossy > 5*clean/2 {
		t.Errorf("%d packets, against %d before the loss", lossy, clean)
	}
}

func TestAWeakLinkCostsMoreWhereAllRunAtOneRate(t *testing.T) {
	m := newMesh(t, 1, 3)
	m.join(0, 1).read(30, 1000)
	m.join(0, 2).read(5, 1000)
	m.start().run(5 * time.Second)
	if strong, weak := m.nodes[0].neighborView(m.nodes[1]), m.nodes[0].neighborView(m.nodes[2]); weak.Cost < strong.Cost*3/2 {
		t.Errorf("costs %d at 30 dB and %d at 5 dB", strong.Cost, weak.Cost)
	}
}

func TestALossyNeighborIsToldBeforeItIsForgotten(t *testing.T) {
	m := newMesh(t, 1, 2)
	p := m.join(0, 1)
	m.nodes[0].announced = nil // so that 1 has no cause to question 0
	p[0].loss = 0.7
	m.start().run(2 * time.Minute)
	m.routesVia(time.Minute, 0, 1, 1)
	p[0].cut = true
	m.until(forgetAfter*time.Second, "0 gives the link up", func() bool { return m.nodes[0].via(host(1)) < 0 })
}
