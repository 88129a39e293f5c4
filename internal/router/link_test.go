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

func TestALongerHelloIntervalKeepsTheLinks(t *testing.T) {
	m := lineOf(t, 2).start()
	m.run(10 * time.Second)
	n := m.nodes[0]
	n.ports[0].HelloInterval = time.Minute
	n.change(func(r *Router, now time.Duration) { r.SetInterface(now, n.ports[0].Interface) })
	m.throughout(20*time.Minute, "1 reaches 0", func() bool { return m.nodes[1].reaches(host(0)) })
}
