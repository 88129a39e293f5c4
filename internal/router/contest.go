package router

import (
	"slices"
	"time"

	"github.com/meshrank/meshrank/rank"
)

// Our own traffic fills the queues that we read, so a flow that flees a full
// queue may only take it along. After such a move, the next one waits for a
// calm that doubles each time.
const (
	firstCalm   = 32 * time.Second
	longestCalm = 8 * firstCalm
)

// contest is the state of the attempts to replace a destination's selected
// route.
type contest struct {
	challenger *route
	since      time.Duration
	// fled is the neighbour last left because of its queue.
	fled         *neighbor
	fledAt, calm time.Duration
	// refusedUntil is when routes that the kernel refused may be tried again.
	refusedUntil time.Duration
}

func (d *destination) ensureContest() *contest {
	if d.contest == nil {
		d.contest = new(contest)
	}
	return d.contest
}

// outranks reports whether a candidate that is ranked above the selected route
// is ahead by enough: by the margin, or at all if it also saves a quarter of a
// link's cost. Without the second, a slightly longer path would stay for ever.
func (r *Router) outranks(c, selected *route) bool {
	lead := r.lead(c, selected)
	saving := int(selected.metric) - int(c.metric)
	return lead > 0 && (lead >= r.cfg.Margin || 4*saving >= int(selected.neighbor.cost))
}

// challenge follows the attempts on d's selected route, and reports whether one
// has held out long enough to succeed.
func (r *Router) challenge(d *destination) bool {
	above := d.routes[:max(slices.Index(d.ranking(), d.selected), 0)]
	c := d.contest
	if c == nil || !slices.Contains(above, c.challenger) || !r.outranks(c.challenger, d.selected) {
		k := slices.IndexFunc(above, func(rt *route) bool { return r.outranks(rt, d.selected) })
		if k < 0 {
			if c != nil {
				c.challenger = nil
			}
			return false
		}
		c = d.ensureContest()
		c.challenger, c.since = above[k], r.now
	}
	at := r.takeoverTime(d)
	if at <= r.now && c.challenger.neighbor.silent() {
		at = r.now + time.Second
	}
	if at > r.now {
		r.timers.wake(d, at)
	}
	return at <= r.now
}

func (r *Router) takeoverTime(d *destination) time.Duration {
	c := d.contest
	at := c.since + r.cfg.Hold
	if c.fled != nil && (c.challenger.neighbor == c.fled || r.ledByQueue(c.challenger, d.selected)) {
		calm := c.calm
		if apart(c.challenger.metric, d.selected.metric, 8) && c.challenger.metric < d.selected.metric {
			calm = firstCalm // time in doubt is better spent on the cheaper path
		}
		at = max(at, c.fledAt+calm)
	}
	return at
}

// ledByQueue reports whether c owes its lead mostly to a shorter queue.
func (r *Router) ledByQueue(c, selected *route) bool {
	a, b := c.scores(), selected.scores()
	queue := rank.Compare(a[queueAttribute:queueAttribute+1], b[queueAttribute:queueAttribute+1])
	a[queueAttribute] = rank.Value{}
	rest := rank.Compare(a[:], b[:])
	return queue > 0 && rest < min(queue, 2*r.cfg.Margin)
}

// takeOver selects the best of the candidates that outrank the selected route.
func (r *Router) takeOver(d *destination) {
	c, selected := d.contest, d.selected
	next := c.challenger
	for _, rt := range d.routes[:slices.Index(d.routes, next)] {
		if rt.neighbor != c.fled && !rt.neighbor.silent() && r.outranks(rt, selected) {
			next = rt
			break
		}
	}
	if r.ledByQueue(next, selected) {
		if c.fled == nil || r.now > c.fledAt+2*c.calm {
			c.calm = firstCalm
		} else {
			c.calm = min(2*c.calm, longestCalm)
		}
		c.fled, c.fledAt = selected.neighbor, r.now
	}
	r.switchTo(d, next, RankedHigher)
}
