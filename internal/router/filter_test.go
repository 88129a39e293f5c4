package router

import (
	"net/netip"
	"testing"
	"time"

	"github.com/meshrank/meshrank/beacon"
)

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
