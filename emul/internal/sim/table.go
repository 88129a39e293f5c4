package sim

import (
	"net/netip"

	"github.com/meshrank/meshrank/emul/internal/scenario"
	"github.com/meshrank/meshrank/internal/router"
)

// table stands for a node's kernel routes. Routes to nodes, of which a large
// mesh has millions, lie in an array.
type table struct {
	s *scenario.Scenario
	// hosts holds, for each node's two addresses, the next hop plus one.
	hosts  []uint16
	others map[router.Destination]int
	size   int
}

func newTable(s *scenario.Scenario) table {
	return table{s: s, hosts: make([]uint16, 2*len(s.Nodes)), others: map[router.Destination]int{}}
}

func slot(node int, f scenario.Family) int {
	if f == scenario.IPv6 {
		return 2*node + 1
	}
	return 2 * node
}

func (t *table) nextHop(to int, f scenario.Family) int { return int(t.hosts[slot(to, f)]) - 1 }

// hostSlot finds the place of a route to a node's address.
func (t *table) hostSlot(d router.Destination) (int, bool) {
	if !d.Prefix.IsSingleIP() || d.Source.IsValid() {
		return 0, false
	}
	node, ok := t.s.NodeAt(d.Prefix.Addr())
	if d.Prefix.Addr().Is6() {
		return slot(node, scenario.IPv6), ok
	}
	return slot(node, scenario.IPv4), ok
}

func (t *table) get(d router.Destination) int {
	if i, ok := t.hostSlot(d); ok {
		return int(t.hosts[i]) - 1
	}
	return t.others[d] - 1
}

// set reports whether the next hop, which may be scenario.Nobody, changed.
func (t *table) set(d router.Destination, via int) bool {
	old := t.get(d)
	if i, ok := t.hostSlot(d); ok {
		t.hosts[i] = uint16(via + 1)
	} else {
		t.others[d] = via + 1
	}
	if old == scenario.Nobody {
		t.size++
	}
	if via == scenario.Nobody {
		t.size--
	}
	return old != via
}

// linkLocal returns a node's address on the radio, and nodeAt is its inverse.
func linkLocal(node int) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 11: 0xff, 12: 0xfe, 14: byte((node + 1) >> 8), 15: byte(node + 1)})
}

func (m *simulation) nodeAt(a netip.Addr) int {
	b := a.As16()
	if i := (int(b[14])<<8 | int(b[15])) - 1; i >= 0 && i < len(m.nodes) && linkLocal(i) == a {
		return i
	}
	return scenario.Nobody
}
