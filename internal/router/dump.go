package router

import (
	"net/netip"
	"time"

	"github.com/meshrank/meshrank/beacon"
)

// dump is the sending of the whole table on one interface.
type dump struct {
	// at is when the next batch goes out.
	at     time.Duration
	cursor int
	// again says that it was asked for once more while under way.
	again bool
	// notBefore limits the rate of dumps (RFC 8966, section 3.8.1.1).
	notBefore time.Duration
}

func (r *Router) scheduleDump(i *iface) {
	if i.dump.at == never {
		i.dump.at = max(i.dump.notBefore, r.now+r.upTo(20*time.Millisecond))
	} else if i.dump.cursor > 0 {
		i.dump.again = true
	}
}

func (r *Router) continueDump(i *iface) {
	if !r.affords(i, needed) {
		i.dump.at = i.affordableAt(needed)
		return
	}
	order, batch := r.table.order, r.outbox.batch[:0]
	for ; i.dump.cursor < len(order) && len(batch) < batchSize; i.dump.cursor++ {
		// What is urgent is about to be sent anyway.
		if d := order[i.dump.cursor]; d.advertised() && !d.queued.urgent {
			batch = append(batch, d)
		}
	}
	r.sortBatch(batch)
	r.putBatch(i, batch)
	for _, d := range batch {
		d.queued.tries = 1
		r.awaitEcho(d)
	}
	i.dump.at = r.now + r.pace(len(batch))
	clear(batch)
	r.outbox.batch = batch
	if i.dump.cursor < len(order) {
		return
	}
	// Rest in proportion to the air that dumps take: ours, and those of the
	// neighbours, who are asked as often.
	rest := time.Duration(len(order)) * time.Duration(1+len(i.neighbors)) * 4 * time.Millisecond
	rest = min(max(rest, 200*time.Millisecond), time.Duration(2+min(len(i.neighbors), 30))*time.Second)
	again := i.dump.again
	i.dump = dump{at: never, notBefore: r.now + rest}
	if again {
		r.scheduleDump(i)
	} else {
		i.lostIPv4 = netip.Addr{}
	}
}

// dumpAsk is a request for a neighbour's whole table, repeated until the
// neighbour acknowledges it.
type dumpAsk struct {
	at     time.Duration
	tries  int
	opaque uint16
}

func (r *Router) wantDump(n *neighbor) { n.dumpAsk = dumpAsk{at: r.now} }

func (r *Router) askForDump(n *neighbor) {
	a := &n.dumpAsk
	if a.tries++; a.tries > 5 || n.cost == Infinity {
		a.at = never
		return
	}
	a.at = r.now + r.jittered(time.Duration(a.tries)*600*time.Millisecond)
	if !r.affords(n.iface, needed) {
		return
	}
	r.flush(r.packetTo(n)) // the two must share a packet
	put(r, r.packetTo(n), (*beacon.Encoder).RouteRequest, beacon.RouteRequest{})
	a.opaque = r.putAckRequest(n)
}

func (a *dumpAsk) acknowledge(opaque uint16) {
	if a.tries > 0 && opaque == a.opaque {
		a.at = never
	}
}

func (r *Router) hearRouteRequest(n *neighbor, m *beacon.RouteRequest) {
	if m.Prefix.IsValid() {
		r.answerRouteRequest(r.packetTo(n), m)
		return
	}
	// A router that asks for everything has just met us, or met us again.
	n.ihuNews = max(n.ihuNews, 1)
	r.scheduleDump(n.iface)
}

func (r *Router) answerRouteRequest(p *packet, m *beacon.RouteRequest) {
	update := beacon.Update{Prefix: m.Prefix, Source: m.Source, Metric: Infinity}
	if d := r.table.byKey[keyOf(m.Prefix, m.Source)]; d != nil {
		update, _ = r.updateOn(p.iface, d)
	}
	r.putUpdate(p, update)
}
