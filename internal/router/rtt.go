package router

import "time"

// timestamps holds what one packet carried of RFC 9616's exchange.
type timestamps struct {
	hasHello, hasIHU       bool
	hello, origin, receive uint32
}

func timestamp(t time.Duration) uint32 { return uint32(t.Microseconds()) }

// elapsed is the time between two timestamps of one clock, which may be
// negative.
func elapsed(from, to uint32) time.Duration {
	return time.Duration(int32(to-from)) * time.Microsecond
}

// rtt estimates the round-trip time to a neighbour.
type rtt struct {
	// origin is the timestamp of its last Hello, and received our time then.
	heard    bool
	origin   uint32
	received time.Duration
	millis   average
}

func (t *rtt) observe(now time.Duration, s timestamps) {
	if !s.hasHello {
		return
	}
	plausible := func(d time.Duration) bool { return d >= 0 && d <= maxTimestampAge }
	whole, held := elapsed(s.origin, timestamp(now)), elapsed(s.receive, s.hello)
	if s.hasIHU && plausible(whole) && plausible(held) {
		t.millis.add(float64(max(whole-held, 0))/float64(time.Millisecond), 0.164)
	}
	t.heard, t.origin, t.received = true, s.hello, now
}

func (t *rtt) cost(c RTTCost) uint16 {
	delay := time.Duration(t.millis.value * float64(time.Millisecond))
	switch {
	case !t.millis.known || delay <= c.Min:
		return 0
	case delay >= c.Max:
		return c.Penalty
	}
	return uint16(float64(c.Penalty) * float64(delay-c.Min) / float64(c.Max-c.Min))
}

// measuresRTT reports whether Hellos on i carry timestamps: for our own sake,
// or for that of a neighbour that sends them.
func (i *iface) measuresRTT() bool {
	if i.RTT.Penalty > 0 {
		return true
	}
	for _, n := range i.neighbors {
		if n.rtt.heard {
			return true
		}
	}
	return false
}
