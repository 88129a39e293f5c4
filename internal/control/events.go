package control

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/meshrank/meshrank/internal/router"
)

// recentEvents is how many events a server remembers, and so how far a
// follower may fall behind before it misses some.
const recentEvents = 1024

// EventKind classifies an Event. A notice keeps its router.NoticeKind.
type EventKind string

// The kinds of event, beside the router's notices.
const (
	// EventRoute gives a destination a next hop.
	EventRoute EventKind = "route"
	// EventUnreachable makes the kernel reject a destination's packets.
	EventUnreachable EventKind = "unreachable"
	// EventRemoved takes a destination out of the kernel.
	EventRemoved EventKind = "removed"
	// EventMissed stands for events that a slow follower did not get.
	EventMissed EventKind = "missed"
)

// Event is a route change or a notice.
type Event struct {
	// Time and AgeSeconds are filled in by the Server. The age is right even
	// where the wall clock has jumped.
	Time       time.Time `json:"time"`
	AgeSeconds float64   `json:"age_seconds"`
	Kind       EventKind `json:"kind"`

	Prefix    netip.Prefix `json:"prefix,omitzero"`
	Source    netip.Prefix `json:"source,omitzero"`
	Interface string       `json:"interface,omitempty"`
	NextHop   netip.Addr   `json:"next_hop,omitzero"`
	Neighbor  netip.Addr   `json:"neighbor,omitzero"`
	Metric    uint16       `json:"metric,omitempty"`
	Reason    string       `json:"reason,omitempty"`
	Missed    uint64       `json:"missed,omitempty"`
}

// RouteEvent describes a route change; iface is the name of r.Interface.
func RouteEvent(r router.Route, iface string) Event {
	e := Event{Kind: EventRemoved, Prefix: r.Prefix, Source: r.Source, Reason: string(r.Reason)}
	switch r.Action {
	case router.Forward:
		e.Kind, e.Interface, e.NextHop, e.Neighbor, e.Metric = EventRoute, iface, r.NextHop, r.Neighbor, r.Metric
	case router.Reject:
		e.Kind = EventUnreachable
	}
	return e
}

// NoticeEvent describes a notice.
func NoticeEvent(n router.Notice) Event {
	return Event{Kind: EventKind(n.Kind), Interface: n.Interface, Neighbor: n.Neighbor, Reason: n.Detail}
}

// journal is a ring of the latest events. Followers keep their own place in it,
// so that adding an event costs the same however slow they are.
type journal struct {
	mu    sync.Mutex
	ring  []Event
	total uint64
	// grown, unless nil, is closed by the next event.
	grown chan struct{}
}

func (j *journal) add(e Event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.ring) < recentEvents {
		j.ring = append(j.ring, e)
	} else {
		j.ring[j.total%recentEvents] = e
	}
	j.total++
	if j.grown != nil {
		close(j.grown)
		j.grown = nil
	}
}

// span returns the numbers of the oldest event held and of the next to come.
func (j *journal) span() (oldest, next uint64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.total - uint64(len(j.ring)), j.total
}

// since returns the events from number from on, the number to go on from, and a
// channel that is closed when there is more.
func (j *journal) since(from uint64) (events []Event, next uint64, grown <-chan struct{}) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if oldest := j.total - uint64(len(j.ring)); from < oldest {
		events = append(events, Event{Time: j.ring[oldest%recentEvents].Time, Kind: EventMissed, Missed: oldest - from})
		from = oldest
	}
	events = slices.Grow(events, int(j.total-from))
	for ; from < j.total; from++ {
		events = append(events, j.ring[from%recentEvents])
	}
	if j.grown == nil {
		j.grown = make(chan struct{})
	}
	return events, j.total, j.grown
}
