package router

import (
	"slices"
	"time"

	"github.com/meshrank/meshrank/beacon"
)

// A prefix that has lost its route is held unreachable, so that its packets do
// not follow a shorter prefix into a loop (RFC 8966, section 3.5.4). The hold
// ends once each neighbour has retracted the prefix itself or acknowledged our
// retraction, and at the latest when our old route has expired everywhere.
const (
	// shortestHold lets the repeated retractions, and any new route, spread.
	shortestHold = 3 * time.Second
	// Each tick reviews this many holds, and asks this many neighbours to
	// acknowledge one packet of retractions.
	holdsPerTick         = 2048
	confirmationsPerTick = 4
	retractionsPerPacket = 16
)

// holds lists the hold times in the order in which they began.
type holds struct {
	list []hold
	last uint32
}

type hold struct {
	destination *destination
	number      uint32
	since       time.Duration
}

func (h hold) ended() bool { return h.destination.hold != h.number }

// confirmation is how far a neighbour has acknowledged our holds.
type confirmation struct {
	// It has acknowledged all up to done, and is being asked about those up to
	// asked.
	done, asked uint32
	opaque      uint16
	// While holds are reviewed: the last that it has retracted, and the
	// retractions put in its packet.
	retracted uint32
	listed    int
}

func (c *confirmation) acknowledge(opaque uint16) {
	if opaque == c.opaque {
		c.done = max(c.done, c.asked)
	}
}

func (r *Router) startHold(d *destination) {
	h := &r.holds
	if len(h.list) > 2*len(r.table.byKey) {
		h.list = slices.DeleteFunc(h.list, hold.ended)
	}
	h.last++
	d.hold = h.last
	h.list = append(h.list, hold{d, d.hold, r.now})
}

func (r *Router) reviewHolds() {
	h := &r.holds
	if len(h.list) == 0 {
		return
	}
	for _, n := range r.neighbors {
		n.confirm.retracted, n.confirm.listed = 0, 0
		if r.rand.IntN(len(r.neighbors)) >= confirmationsPerTick || n.cost == Infinity || !r.affords(n.iface, optional) {
			n.confirm.listed = -1 // not its turn
		}
	}
	h.list = slices.DeleteFunc(h.list, hold.ended)
	for k, hold := range h.list {
		age := r.now - hold.since
		if age < shortestHold || k >= holdsPerTick && age < routeLifetime {
			break
		}
		if d := hold.destination; age >= routeLifetime || r.confirmHold(hold) {
			d.hold = 0
			r.install(d, HoldEnded)
			r.timers.wakeAbout(d, r.now)
		}
	}
	for _, n := range r.neighbors {
		if n.confirm.listed > 0 {
			n.confirm.opaque = r.putAckRequest(n)
		}
	}
}

// confirmHold reports whether no neighbour can still route h's prefix through
// us, and repeats the retraction to those that might.
func (r *Router) confirmHold(h hold) bool {
	d := h.destination
	for _, rt := range d.routes {
		// An older retraction says nothing of today, and under split horizon
		// one means the opposite.
		if rt.advertised == Infinity && rt.expires-retractedLifetime >= h.since && !rt.neighbor.iface.SplitHorizon {
			rt.neighbor.confirm.retracted = h.number
		}
	}
	confirmed := true
	for _, n := range r.neighbors {
		c := &n.confirm
		deaf := n.txcost == Infinity && !n.silent()
		if c.retracted == h.number || c.done >= h.number || deaf {
			continue
		}
		confirmed = false
		if c.listed < 0 || c.listed >= retractionsPerPacket {
			continue
		}
		p := r.packetTo(n)
		if c.listed == 0 {
			r.flush(p) // the acknowledgment covers one packet only
		}
		dest := d.key.destination()
		r.putUpdate(p, beacon.Update{Prefix: dest.Prefix, Source: dest.Source, Metric: Infinity})
		c.listed++
		c.asked = h.number
	}
	return confirmed
}
