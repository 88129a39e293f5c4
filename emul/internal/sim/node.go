package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/meshrank/meshrank/beacon"
	"github.com/meshrank/meshrank/emul/internal/result"
	"github.com/meshrank/meshrank/emul/internal/scenario"
	"github.com/meshrank/meshrank/internal/config"
	"github.com/meshrank/meshrank/internal/router"
)

const (
	interfaceName  = "mesh0"
	interfaceIndex = 1
	mtu            = 1500
	// hopLimit is Linux's default.
	hopLimit = 64

	ethernetHeader = 14
	udpIPv4Headers = 20 + 8
	udpIPv6Headers = 40 + 8
)

type usage struct{ bytes, packets, changes uint64 }

// node plays the parts of the daemon and the kernel around one router.
type node struct {
	m     *simulation
	index int
	spec  *scenario.Node
	radio *radio
	table table
	used  usage

	config   router.Config
	iface    router.Interface
	announce []router.Announcement
	// router is nil while the daemon is not running.
	router *router.Router
	// deadline is when the router's next timer is set for.
	deadline time.Duration
}

func newNode(m *simulation, index int) (*node, error) {
	n := &node{m: m, index: index, spec: &m.s.Nodes[index], table: newTable(m.s)}
	n.radio = newRadio(n)
	switch n.spec.Daemon {
	case scenario.NoDaemon:
		return n, nil
	case scenario.Meshrankd:
		return n, n.configure()
	case scenario.BatmanIV, scenario.BatmanV:
		return nil, fmt.Errorf("sim runs only meshrankd, and node %q has %s: use --backend hwsim", n.spec.Name, n.spec.Daemon)
	}
	return nil, fmt.Errorf("sim runs only meshrankd, and node %q has %s: use --backend netns or hwsim", n.spec.Name, n.spec.Daemon)
}

func (n *node) configure() error {
	c, err := config.Parse(fmt.Sprintf("config of node %q", n.spec.Name), []byte(n.spec.Config), config.Flags{Interfaces: []string{interfaceName}})
	if err != nil {
		return err
	}
	settings, ok := c.Interface(interfaceName)
	if !ok {
		return fmt.Errorf("the config of node %q ignores %s, its only interface", n.spec.Name, interfaceName)
	}
	if len(settings.Keys)+len(c.Redistribute)+len(c.HealthChecks) > 0 {
		n.m.rec.Warn("sim leaves out keys, redistribution and health checks, which belong to the daemon and not the router")
	}
	n.config, n.announce = c.Router, c.Announce
	if n.spec.Ranking != "" {
		n.config.Ranking = router.Method(n.spec.Ranking)
	}
	n.iface = router.Interface{
		Index: interfaceIndex, Name: interfaceName, Type: settings.Type, Address: linkLocal(n.index), IPv4: n.spec.IPv4,
		MTU: mtu, HelloInterval: settings.HelloInterval, Cost: settings.Cost, SplitHorizon: settings.SplitHorizon.Or(false), Peers: settings.Peers,
	}
	if n.iface.Type == config.Auto {
		n.iface.Type = router.Wireless
	}
	if n.spec.Hello != scenario.DefaultHello {
		n.iface.HelloInterval = n.spec.Hello
	}
	n.iface.RTT = settings.RTTFor(n.iface.Type)
	for _, p := range n.spec.Prefixes() {
		n.announce = append(n.announce, router.Announcement{Destination: router.Destination{Prefix: p}})
	}
	return nil
}

func (n *node) start() {
	if n.router != nil || n.spec.Daemon == scenario.NoDaemon {
		return
	}
	// A new daemon clears what a killed one left.
	n.clearTable()
	r := router.New(n.config, n.m.rng.Uint64(), n)
	n.router, n.deadline = r, never
	r.SetInterface(n.m.now, n.iface)
	r.SetAnnouncements(n.m.now, n.announce)
	var read func()
	read = func() {
		if n.router == r {
			r.SetRadio(n.m.now, interfaceIndex, n.radio.reading())
			n.advance()
			n.m.after(time.Second, read)
		}
	}
	read()
}

// kill leaves the routes in place, as the kernel does.
func (n *node) kill() { n.router = nil }

func (n *node) stop() {
	if n.router != nil {
		n.router.Leave(n.m.now)
		n.router = nil
		n.clearTable()
	}
}

func (n *node) clearTable() {
	n.used.changes += uint64(n.table.size)
	n.table = newTable(n.m.s)
}

func (n *node) advance() {
	// A router that asks to run again at once must not stop the clock.
	deadline := max(n.router.Advance(n.m.now), n.m.now+time.Microsecond)
	if deadline >= n.deadline {
		return
	}
	n.deadline = deadline
	n.m.after(deadline-n.m.now, func() {
		if n.router != nil && n.deadline == deadline {
			n.deadline = never
			n.advance()
		}
	})
}

func (n *node) knows(p netip.Prefix) bool {
	return n.table.get(router.Destination{Prefix: p}) != scenario.Nobody || slices.Contains(n.spec.Announce, p)
}

// Send implements router.Output.
func (n *node) Send(_ int, to netip.Addr, packet []byte) {
	f := &frame{to: everyone, bytes: len(packet) + udpIPv6Headers, babel: slices.Clone(packet)}
	if to != beacon.Group {
		if f.to = n.m.nodeAt(to); f.to == scenario.Nobody {
			return
		}
	}
	n.used.packets++
	n.used.bytes += uint64(f.bytes + ethernetHeader)
	n.radio.enqueue(f)
}

// Route implements router.Output.
func (n *node) Route(r router.Route) {
	via := scenario.Nobody
	if r.Action == router.Forward {
		via = n.m.nodeAt(r.Neighbor)
	}
	if n.table.set(r.Destination, via) {
		n.used.changes++
		n.m.rerouted = true
	}
}

// Notice implements router.Output.
func (n *node) Notice(notice router.Notice) {
	if notice.Kind == router.LimitReached {
		n.m.rec.Warn("a router reached its limit: %s", notice.Detail)
	}
}

// datagram is a packet of a flow.
type datagram struct {
	stamp          result.Stamp
	to             int
	family         scenario.Family
	size, hopLimit int
}

func (n *node) forward(d *datagram) {
	if d.to == n.index {
		n.m.rec.Received(d.stamp, n.m.elapsed())
		return
	}
	via := n.table.nextHop(d.to, d.family)
	if via == scenario.Nobody || d.hopLimit == 0 {
		return
	}
	d.hopLimit--
	f := &frame{to: via, bytes: d.size + udpIPv4Headers, data: d}
	if d.family == scenario.IPv6 {
		f.bytes = d.size + udpIPv6Headers
	}
	n.radio.enqueue(f)
}

func (n *node) receive(from int, f *frame) {
	if f.data != nil {
		n.forward(f.data)
	} else if n.router != nil {
		n.router.Receive(n.m.now, interfaceIndex, linkLocal(from), f.babel)
		n.advance()
	}
}
