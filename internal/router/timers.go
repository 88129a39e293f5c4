package router

import (
	"container/heap"
	"time"
)

// timers orders destinations by when each next needs attention. A timer may
// fire early: whatever extends a lifetime leaves it alone, and the review sets
// it again.
type timers []*destination

// wake makes sure that d is reviewed no later than at.
func (t *timers) wake(d *destination, at time.Duration) {
	if at >= d.due {
		return
	}
	wasSet := d.due != never
	d.due = at
	if wasSet {
		heap.Fix(t, int(d.timerIndex))
	} else {
		heap.Push(t, d)
	}
}

// wakeAbout is wake for what can wait for the next whole second, so that slow
// timers share one wake-up.
func (t *timers) wakeAbout(d *destination, at time.Duration) {
	t.wake(d, at.Truncate(time.Second)+time.Second)
}

func (t *timers) cancel(d *destination) {
	if d.due != never {
		heap.Remove(t, int(d.timerIndex))
		d.due = never
	}
}

func (t *timers) next() time.Duration {
	if len(*t) == 0 {
		return never
	}
	return (*t)[0].due
}

// pop returns a destination that is due, or nil.
func (t *timers) pop(now time.Duration) *destination {
	if t.next() > now {
		return nil
	}
	d := (*t)[0]
	t.cancel(d)
	return d
}

func (t *timers) Len() int           { return len(*t) }
func (t *timers) Less(i, j int) bool { return (*t)[i].due < (*t)[j].due }

func (t *timers) Swap(i, j int) {
	h := *t
	h[i], h[j] = h[j], h[i]
	h[i].timerIndex, h[j].timerIndex = int32(i), int32(j)
}

func (t *timers) Push(x any) {
	d := x.(*destination)
	d.timerIndex = int32(len(*t))
	*t = append(*t, d)
}

func (t *timers) Pop() any {
	last := len(*t) - 1
	d := (*t)[last]
	(*t)[last] = nil
	*t = (*t)[:last]
	return d
}
