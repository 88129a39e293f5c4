package router

import "time"

// On a radio, control traffic can feed on itself: it delays and destroys
// beacons, costs rise, and more updates and requests follow. So all but beacons
// and acknowledgments is paid from a budget, which shrinks with the number of
// routers that share the channel. The less a packet matters, the fuller the
// budget must be.
const (
	// neighborhoodShare is the part of the channel that a router and those it
	// hears may use between them. Twice as many may disturb the same receiver.
	neighborhoodShare = 0.12
	// savings is how long an unused budget builds up.
	savings = 10 * time.Second
	// A frame's headers, and the waits around it.
	frameBytes = 100
	frameWait  = 600 * time.Microsecond
)

// urgency is the budget that must be left for a packet to be sent.
type urgency time.Duration

const (
	// optional packets improve routes that work.
	optional = urgency(savings / 2)
	// needed packets mend routes that do not.
	needed = urgency(0)
	// owed packets finish what another router has begun, and paid for.
	owed = urgency(-savings / 4)
)

// affordableAt is when a packet may be sent on i.
func (i *iface) affordableAt(u urgency) time.Duration {
	if !i.radio.present() {
		return 0
	}
	return i.spentUntil - savings + time.Duration(u)
}

func (r *Router) affords(i *iface, u urgency) bool { return i.affordableAt(u) <= r.now }

// charge pays for a packet to n, or to all if n is nil.
func (r *Router) charge(i *iface, n *neighbor, bytes int) {
	if !i.radio.present() {
		return
	}
	// Multicast goes at the band's lowest rate, unless told otherwise.
	kbit, wait := 1000, frameWait
	if i.radio.FrequencyMHz.Value > 3000 {
		kbit, wait = 6000, frameWait/4
	}
	if n != nil {
		kbit, wait = max(kbit, n.station.BitrateKbit.Value), wait*3/2
	}
	airtime := wait + time.Duration(bytes+frameBytes)*8*time.Millisecond/time.Duration(kbit)
	i.spentUntil = max(i.spentUntil, r.now) + time.Duration(float64(airtime)*float64(1+len(i.neighbors))/neighborhoodShare)
}
