package daemon

import (
	"net/netip"

	"github.com/meshrank/meshrank/internal/router"
	"github.com/meshrank/meshrank/routes"
)

// maxNextHops is far above the number that honest neighbours have.
const maxNextHops = 4096

// noteNextHop has the kernel resolve a next hop anew when it passes to another
// neighbour. A router whose interface is made again, or whose radio is swapped,
// comes back with a new MAC and link-local address but its old IPv4 address, and
// the kernel would send to the old MAC address for up to a minute.
func (d *daemon) noteNextHop(r router.Route) {
	if r.NextHop == r.Neighbor {
		return
	}
	hop := routes.Hop{Interface: r.Interface, Via: r.NextHop}
	owner, known := d.nextHops[hop]
	if owner == r.Neighbor {
		return
	}
	if known {
		select {
		case d.surveyor.outdated <- hop:
		default: // The kernel finds out by itself in the end.
		}
	}
	if d.nextHops == nil || len(d.nextHops) >= maxNextHops {
		d.nextHops = map[routes.Hop]netip.Addr{}
	}
	d.nextHops[hop] = r.Neighbor
}

func (s *surveyor) forget(hop routes.Hop) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.finished {
		return
	}
	if err := s.reader.Forget(hop.Interface, hop.Via); err != nil {
		s.daemon.log.Debug("cannot resolve a next hop anew", "error", err)
	}
}
