package daemon

import (
	"net/netip"
	"time"

	"github.com/meshrank/meshrank/beacon"
	"github.com/meshrank/meshrank/internal/router"
)

const (
	// triageTime is how long triage goes on after the socket last overflowed.
	triageTime = 10 * time.Second
	// triageBacklog is how many packets may come without a pause before any is
	// dropped.
	triageBacklog = 128
	// Each second an interface's neighbours share interfaceQuota packets, though
	// none gets fewer than leastQuota. Its strangers together count as one.
	interfaceQuota = 500
	leastQuota     = 8
)

// triage chooses which packets to lose when more come than the router can take.
// A full socket loses them blindly, so that a flood from one neighbour would
// drown the beacons of all. Reading a packet and dropping it is quick enough to
// keep the socket from filling.
type triage struct {
	// overrun is the socket's count as last seen, and dropped is ours.
	overrun, dropped uint64
	until, renewAt   time.Duration
	// backlog counts the packets since the socket was last empty.
	backlog int
	// quotas holds what each sender has left of this second.
	quotas  map[sender]int
	decoder beacon.Decoder
}

// sender is a neighbour or, without an address, an interface's strangers.
type sender struct {
	iface   string
	address netip.Addr
	// Packets that begin with an Update have a quota of their own, so that a
	// neighbour that echoes a flood of routes keeps its beacons.
	updates bool
}

// active reports whether packets are to be put to admits. overrun is the socket's
// count of packets lost.
func (t *triage) active(now time.Duration, overrun uint64) bool {
	if overrun != t.overrun {
		t.overrun, t.until = overrun, now+triageTime
	}
	if now >= t.until {
		t.quotas, t.backlog = nil, 0
	}
	return now < t.until
}

func (t *triage) senderOf(iface string, datagram beacon.Datagram) sender {
	_ = t.decoder.Reset(datagram.Payload, datagram.From) // After an error there are no messages.
	_, updates := t.decoder.Next().(*beacon.Update)
	return sender{iface, datagram.From, updates}
}

// admits reports whether a packet is to be handled.
func (t *triage) admits(now time.Duration, from sender, neighbors func(time.Duration) []router.NeighborView) bool {
	if t.quotas == nil || now >= t.renewAt {
		t.renew(neighbors(now))
		t.renewAt = now + time.Second
	}
	left, known := t.quotas[from]
	if !known {
		from.address = netip.Addr{}
		if left, known = t.quotas[from]; !known {
			left = interfaceQuota
		}
		t.quotas[from] = max(left-1, 0)
	}
	if t.backlog = min(t.backlog+1, triageBacklog+1); t.backlog > triageBacklog && left == 0 {
		t.dropped++
		return false
	}
	return true
}

// charge takes a packet from a neighbour's quota. It is called once the packet has
// passed authentication, so that a forger cannot use the quota up.
func (t *triage) charge(from sender) {
	if left := t.quotas[from]; left > 0 {
		t.quotas[from] = left - 1
	}
}

func (t *triage) renew(neighbors []router.NeighborView) {
	crowd := map[string]int{}
	for _, n := range neighbors {
		crowd[n.Interface]++
	}
	t.quotas = make(map[sender]int, 2*(len(neighbors)+len(crowd)))
	for _, n := range neighbors {
		quota := max(interfaceQuota/(crowd[n.Interface]+1), leastQuota)
		for _, updates := range []bool{false, true} {
			t.quotas[sender{n.Interface, n.Address, updates}] = quota
			t.quotas[sender{iface: n.Interface, updates: updates}] = quota
		}
	}
}
