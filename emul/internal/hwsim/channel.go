package hwsim

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/meshrank/meshrank/emul/internal/medium"
	"github.com/meshrank/meshrank/emul/internal/scenario"
)

const (
	never = time.Duration(math.MaxInt64)
	// patience is how long a station waits for a quiet channel before those
	// around it hold back. Between two that do not hear each other it might
	// otherwise never get a turn.
	patience = 30 * time.Millisecond
)

// A station is what the channel knows of a radio.
type station struct {
	index     int
	frequency uint32
	// links lead to those that hear this station.
	links []link
	// queue holds the frames that the driver has handed over; the first is
	// being sent.
	queue []*frame

	// quietAt is when the last exchange that this station takes part in, or
	// overhears, is over.
	quietAt time.Duration
	// The first frame has been first since headAt. Its next attempt may begin
	// at readyAt or, if sending is set, ends then.
	headAt, readyAt time.Duration
	sending         bool
	// claimed marks, within one call of grant, a station that an impatient
	// sender needs quiet.
	claimed bool

	// service is the mean time for which a frame is first in the queue.
	service time.Duration
}

type link struct {
	to *station
	scenario.LinkState
}

func (s *station) linkTo(to *station) scenario.LinkState {
	for _, l := range s.links {
		if l.to == to {
			return l.LinkState
		}
	}
	return scenario.LinkState{}
}

func (s *station) setLink(to *station, state scenario.LinkState) {
	i := slices.IndexFunc(s.links, func(l link) bool { return l.to == to })
	switch {
	case i >= 0 && state.Up:
		s.links[i].LinkState = state
	case i >= 0:
		s.links = slices.Delete(s.links, i, i+1)
	case state.Up:
		s.links = append(s.links, link{to, state})
	}
}

// An observer is told what happens on a channel.
type observer interface {
	// transmitted is called at the end of each attempt.
	transmitted(at time.Duration, f *frame)
	received(to *station, f *frame, rate medium.Rate, snr float64)
	// finished is called when a frame has left its sender's queue.
	finished(from *station, f *frame)
}

// A channel shares airtime among stations and decides each frame's fate. It has
// no clock: an exchange starts when the one before it ended, however late
// advance is called, so a slow caller adds delay but takes no airtime.
type channel struct {
	observer observer
	random   *rand.Rand
	rates    []medium.Rate
	now      time.Duration
	// active lists the stations that have frames, longest unserved first.
	active []*station
	// delayed holds what is on its way over links with a delay, soonest first.
	delayed []arrival
}

type arrival struct {
	at   time.Duration
	to   *station
	f    *frame
	rate medium.Rate
	snr  float64
}

// submit queues a frame at the time that the channel has been advanced to.
func (c *channel) submit(from *station, f *frame) {
	from.frequency = f.frequency
	f.hideRates(c.rates)
	if pinned := from.linkTo(f.to).RateKbit; pinned != 0 {
		f.limitRates([]medium.Rate{medium.Rate(pinned)})
	} else {
		f.limitRates(c.rates)
	}
	if from.queue = append(from.queue, f); len(from.queue) == 1 {
		from.headAt, from.readyAt = c.now, c.now
		c.active = append(c.active, from)
		c.grant()
	}
}

// next returns when something is next due.
func (c *channel) next() time.Duration {
	next := never
	if len(c.delayed) > 0 {
		next = c.delayed[0].at
	}
	// A station that is ready waits for the end of another's exchange.
	for _, s := range c.active {
		if s.readyAt > c.now {
			next = min(next, s.readyAt)
		}
	}
	return next
}

// advance lets time pass.
func (c *channel) advance(to time.Duration) {
	for at := c.next(); at <= to; at = c.next() {
		c.now = at
		for {
			i := slices.IndexFunc(c.active, func(s *station) bool { return s.sending && s.readyAt <= at })
			if i < 0 {
				break
			}
			s := c.active[i]
			c.active = slices.Delete(c.active, i, i+1)
			if c.conclude(s); len(s.queue) > 0 {
				c.active = append(c.active, s)
			}
		}
		for ; len(c.delayed) > 0 && c.delayed[0].at <= at; c.delayed = c.delayed[1:] {
			a := c.delayed[0]
			c.observer.received(a.to, a.f, a.rate, a.snr)
		}
		c.grant()
	}
	c.now = max(c.now, to)
}

// grant starts every exchange whose two ends find the channel quiet.
func (c *channel) grant() {
	var claimed []*station
	for _, s := range c.active {
		if s.sending || s.readyAt > c.now {
			continue
		}
		f := s.queue[0]
		ends := []*station{s}
		if f.to != nil && f.to.frequency == f.frequency && s.linkTo(f.to).Up {
			ends = append(ends, f.to)
		}
		busy := slices.ContainsFunc(ends, func(end *station) bool { return end.quietAt > c.now })
		if !busy && len(claimed) > 0 {
			around(ends, func(other *station) { busy = busy || other.claimed })
		}
		switch {
		case !busy:
			s.sending, s.readyAt = true, c.now+airtime(f)
			around(ends, func(other *station) { other.quietAt = max(other.quietAt, s.readyAt) })
		case c.now-s.readyAt > patience:
			for _, end := range ends {
				end.claimed = true
				claimed = append(claimed, end)
			}
		}
	}
	for _, s := range claimed {
		s.claimed = false
	}
}

// around visits the ends of an exchange and all that hear either.
func around(ends []*station, visit func(*station)) {
	for _, end := range ends {
		visit(end)
		for _, l := range end.links {
			if l.to.frequency == end.frequency {
				visit(l.to)
			}
		}
	}
}

// airtime is how long an attempt holds the channel. The longer backoff of a
// retry delays only its sender.
func airtime(f *frame) time.Duration {
	if f.wantsAck() {
		return medium.UnicastTime(f.rate(), f.length(), 0)
	}
	return medium.MulticastTime(f.rate(), f.length())
}

// conclude draws the outcome of the attempt that has just ended.
func (c *channel) conclude(s *station) {
	f := s.queue[0]
	s.sending = false
	c.observer.transmitted(c.now, f)
	f.chain[f.step].used++
	f.attempts++
	for _, l := range s.links {
		if l.to.frequency != f.frequency || !f.multicast() && l.to != f.to ||
			c.lost(l.LinkState, medium.Loss(l.SNR, f.rate(), f.length())) {
			continue
		}
		// A receiver discards the repeats that a lost acknowledgment causes.
		if f.multicast() || !f.arrived {
			c.deliver(l, f)
		}
		f.arrived = true
		if f.wantsAck() {
			back := l.to.linkTo(s)
			f.acked = back.Up && !c.lost(back, medium.AckLoss(back.SNR, f.rate()))
		}
	}
	if f.wantsAck() && !f.acked && f.retry() {
		s.readyAt = c.now + medium.Backoff(f.rate(), f.attempts) - medium.Backoff(f.rate(), 0)
		return
	}
	s.queue = slices.Delete(s.queue, 0, 1)
	s.service += (c.now - s.headAt - s.service) / 4
	s.headAt = c.now
	c.observer.finished(s, f)
}

func (c *channel) lost(l scenario.LinkState, toNoise float64) bool {
	return c.random.Float64() >= (1-toNoise)*(1-l.Loss)
}

func (c *channel) deliver(l link, f *frame) {
	if l.Delay == 0 {
		c.observer.received(l.to, f, f.rate(), l.SNR)
		return
	}
	a := arrival{c.now + l.Delay, l.to, f, f.rate(), l.SNR}
	i := len(c.delayed)
	for i > 0 && c.delayed[i-1].at > a.at {
		i--
	}
	c.delayed = slices.Insert(c.delayed, i, a)
}
