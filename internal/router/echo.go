package router

// A neighbour that has heard of a destination advertises it in turn, which is
// as good as an acknowledgment. So a new route or seqno is repeated with each
// beacon until every neighbour has echoed it. That costs nothing on clean links, and
// on lossy ones spares a wait for the sweep at every hop.

// maxTries bounds the repetition, since split horizon and filters keep some
// neighbours from ever echoing.
const maxTries = 16

// awaitEcho queues d, which has just been sent, to be sent again if need be.
func (r *Router) awaitEcho(d *destination) {
	if q := &d.queued; q.tries > 0 && !q.waiting() {
		q.tries++
		r.outbox.addRoutine(d)
		q.ifUnechoed = true
	}
}

// unechoed reports whether some neighbour that could have lost every copy of d
// so far has not advertised it.
func (r *Router) unechoed(d *destination) bool {
	offer := r.offer(d)
	if offer.metric == Infinity || d.queued.tries > maxTries {
		return false
	}
	sent := int(d.queued.tries) - 1
	for _, n := range r.neighbors {
		if n.cost == Infinity || n.iface.crowded() {
			continue
		}
		if rt := d.routeFrom(n); rt != nil && rt.advertised != Infinity && (rt.id != offer.id || !newer(offer.seqno, rt.seqno)) {
			continue
		}
		loss := max(1-n.txDelivery(), n.bestHellos().loss(), 0.01)
		if sent < runLength(loss, 0.001) {
			return true
		}
	}
	return false
}
