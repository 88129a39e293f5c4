package sim

import "time"

const never = time.Duration(1<<63 - 1)

// clock runs functions in the order of their times, and of their scheduling
// where the times are equal. It keeps its own heap, because container/heap
// would allocate for each of millions of timers.
type clock struct {
	now    time.Duration
	count  uint64
	timers []timer
}

type timer struct {
	at    time.Duration
	order uint64
	run   func()
}

func (t *timer) before(u *timer) bool { return t.at < u.at || t.at == u.at && t.order < u.order }

func (c *clock) after(d time.Duration, run func()) {
	c.count++
	c.timers = append(c.timers, timer{c.now + max(d, 0), c.count, run})
	h := c.timers
	for i := len(h) - 1; i > 0 && h[i].before(&h[(i-1)/2]); i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
}

func (c *clock) pop() timer {
	first, last := c.timers[0], len(c.timers)-1
	c.timers[0], c.timers[last] = c.timers[last], timer{}
	c.timers = c.timers[:last]
	h := c.timers
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].before(&h[child]) {
			child++
		}
		if !h[child].before(&h[i]) {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	return first
}

// run runs up to limit timers that are due by end, and reports whether it
// stopped short of end.
func (c *clock) run(end time.Duration, limit int) bool {
	for range limit {
		if len(c.timers) == 0 || c.timers[0].at > end {
			c.now = end
			return false
		}
		t := c.pop()
		c.now = t.at
		t.run()
	}
	return true
}
