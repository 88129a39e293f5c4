package router

import (
	"slices"
	"time"
)

// batchSize is how many updates are sent in one go: a few packets' worth.
const batchSize = 256

// outbox holds the destinations that wait to be advertised on all interfaces.
// Urgent ones go out at once, paced; routine ones ride in the next beacon; and
// each beacon also carries a slice of a sweep through the whole table, which
// stands in for the periodic dump without its bursts.
type outbox struct {
	urgent, routine queue
	urgentAt        time.Duration
	// sweep is a place in the table's order, and credit the part of an update
	// that it is owed.
	sweep  int
	credit float64
	batch  []*destination
}

// queueState is a destination's place in the outbox.
type queueState struct {
	urgent, routine bool
	// repeats counts the copies still to be sent after the next.
	repeats uint8
	// tries counts the copies sent until every neighbour echoes the route, and
	// is zero when no echo is awaited. ifUnechoed says that it is queued for no
	// other reason.
	tries      uint8
	ifUnechoed bool
	// poison says to send a retraction wherever the update may not go.
	poison bool
}

func (s queueState) waiting() bool { return s.urgent || s.routine }

// queue is first in, first out.
type queue struct {
	items []*destination
	head  int
}

func (q *queue) len() int { return len(q.items) - q.head }

// take moves up to n destinations to the end of batch.
func (q *queue) take(batch []*destination, n int) []*destination {
	end := q.head + min(n, q.len())
	batch = append(batch, q.items[q.head:end]...)
	if q.head = end; 2*q.head >= len(q.items) {
		q.items, q.head = slices.Delete(q.items, 0, q.head), 0
	}
	return batch
}

func (r *Router) urgentDue() time.Duration {
	if r.outbox.urgent.len() == 0 {
		return never
	}
	due := r.outbox.urgentAt
	for _, i := range r.interfaces {
		// The less budget is left, the longer news is gathered into one packet.
		gather := min(max(i.affordableAt(urgency(savings))-r.outbox.urgentAt, 0), savings) / 20
		due = max(due, r.outbox.urgentAt+gather*gather/(savings/20), i.affordableAt(needed))
	}
	return due
}

func (o *outbox) addRoutine(d *destination) {
	d.queued.ifUnechoed = false
	if !d.queued.waiting() {
		d.queued.routine = true
		o.routine.items = append(o.routine.items, d)
	}
}

func (r *Router) addUrgent(d *destination) {
	o := &r.outbox
	if d.queued.urgent {
		return
	}
	if o.urgent.len() == 0 {
		// Neighbours that heard the same news must not all speak at once, and
		// the wait gathers what else it brings.
		wait := r.upTo(time.Duration(2+3*min(r.density(), 64)) * time.Millisecond)
		o.urgentAt = max(o.urgentAt, r.now+wait)
	}
	d.queued.urgent = true
	o.urgent.items = append(o.urgent.items, d)
}

// pace is the pause after a batch of n updates, which keeps a large table from
// overrunning a slow radio or a neighbour's socket.
func (r *Router) pace(n int) time.Duration {
	perBatch := 10 * time.Millisecond
	for _, i := range r.interfaces {
		if i.radio.present() {
			perBatch = max(perBatch, time.Duration(min(max(len(i.neighbors), 2), 64))*40*time.Millisecond)
		}
	}
	// Even a single update costs a packet, which is worth about eight.
	return perBatch * time.Duration(n+8) / batchSize
}

// startBatch begins a new batch with up to n urgent updates.
func (o *outbox) startBatch(n int) {
	o.batch = o.urgent.take(o.batch[:0], n)
	for _, d := range o.batch {
		d.queued.urgent = false
	}
}

func (r *Router) sendUrgent() {
	o := &r.outbox
	if r.urgentDue() > r.now {
		return
	}
	o.startBatch(batchSize)
	o.urgentAt = r.now + r.pace(len(o.batch))
	r.broadcast(o.batch)
}

// sendRoutine adds the routine updates and the sweep to this tick's beacons.
func (r *Router) sendRoutine() {
	o := &r.outbox
	density := r.density()
	share := max(256/(4+density*density/8), 4, o.routine.len()/8)
	// What is urgent but has found no budget rides first.
	o.startBatch(min(share, batchSize))
	r.batchRoutine(min(share, 4*batchSize))
	r.batchSweep(density)
	r.broadcast(o.batch)
}

// batchRoutine fills the batch up to size with routine updates.
func (r *Router) batchRoutine(size int) {
	o := &r.outbox
	for r.routineAffordable() && o.routine.len() > 0 && len(o.batch) < size {
		o.batch = o.routine.take(o.batch, 1)
		last := len(o.batch) - 1
		d := o.batch[last]
		if d.queued.routine = false; d.queued.ifUnechoed && !r.unechoed(d) {
			d.queued.tries, o.batch[last], o.batch = 0, nil, o.batch[:last]
		}
	}
}

// batchSweep adds the sweep's next slice to the batch: five updates a second,
// fewer in a crowd, within the bounds on how long a whole sweep may take.
func (r *Router) batchSweep(density int) {
	o, order := &r.outbox, r.table.order
	queued := len(o.batch)
	size := float64(len(order))
	rate := 5 * min(1, 8/float64(max(density, 1)))
	rate = max(min(rate, size/fastestSweep.Seconds()), size/slowestSweep.Seconds())
	o.credit += rate * r.tickInterval().Seconds()
	for steps := 0; o.credit >= 1 && steps < len(order); steps++ {
		o.credit--
		if o.sweep >= len(order) {
			o.sweep = 0
		}
		d := order[o.sweep]
		o.sweep++
		if d.advertised() && !d.queued.waiting() && (queued > 32 || !slices.Contains(o.batch[:queued], d)) {
			o.batch = append(o.batch, d)
		}
	}
	o.credit = min(o.credit, 1)
}

func (r *Router) routineAffordable() bool {
	return !slices.ContainsFunc(r.interfaces, func(i *iface) bool { return !r.affords(i, owed) })
}

// broadcast advertises a batch on every interface.
func (r *Router) broadcast(batch []*destination) {
	r.sortBatch(batch)
	for _, i := range r.interfaces {
		r.putBatch(i, batch)
	}
	for _, d := range batch {
		d.told = r.offer(d)
		if d.queued.repeats > 0 {
			d.queued.repeats--
			r.outbox.addRoutine(d)
		} else if !d.queued.waiting() {
			d.queued.poison = false
			r.awaitEcho(d)
		}
	}
	clear(batch)
}
