package daemon

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/meshrank/meshrank/internal/control"
	"github.com/meshrank/meshrank/internal/router"
	"github.com/meshrank/meshrank/nl80211"
	"github.com/meshrank/meshrank/routes"
)

const (
	pollInterval = time.Second
	// pollGap is the least time between polls, when one is hurried.
	pollGap = 100 * time.Millisecond
)

// radioDriver is what the daemon uses of nl80211.Client.
type radioDriver interface {
	Interface(index int) (nl80211.Interface, error)
	Stations(index int) ([]nl80211.Station, error)
	Survey(index int) (nl80211.Survey, error)
	SetMode(index int, mode nl80211.Mode) error
	JoinIBSS(index int, n nl80211.Network) error
	JoinMesh(index int, n nl80211.Network) error
	Leave(index int) error
	Close() error
}

// radioSource is where radios come from, which a test can replace.
type radioSource struct {
	// mayBe says whether it is worth asking the driver about a link.
	mayBe func(routes.Link) bool
	open  func() (radioDriver, error)
}

var kernelRadios = radioSource{
	mayBe: func(link routes.Link) bool { return link.Kind == "device" && link.Ethernet },
	open:  func() (radioDriver, error) { return nl80211.Open() },
}

// linkDriver is what a radio's poller uses of routes.Reader.
type linkDriver interface {
	Backlog(index int) (packets int, ok bool, err error)
	Neighbors(index int) (map[netip.Addr]net.HardwareAddr, error)
	Resolve(index int, addr netip.Addr) error
	SetUp(index int, up bool) error
}

// radioPoller is the loop's handle on the goroutine that reads one radio. Each
// radio has its own, with its own sockets, so that a driver that hangs costs
// nothing but its readings, which the router lets go stale.
type radioPoller struct {
	cancel context.CancelFunc
	plan   atomic.Pointer[plan]
	// hurry asks for a poll ahead of time, for a link or a neighbour that is new.
	hurry chan struct{}
	// neighbors are those that the router knows on the interface.
	neighbors atomic.Pointer[[]netip.Addr]
}

func (p *radioPoller) configure(latest plan) {
	if old := p.plan.Swap(&latest); old != nil && (old.state != latest.state || old.settings != latest.settings) {
		nudge(p.hurry)
	}
}

func (p *radioPoller) stop() {
	if p != nil {
		p.cancel()
	}
}

func (d *daemon) pollRadio(m *meshInterface) *radioPoller {
	ctx, cancel := context.WithCancel(d.alive)
	p := &radioPoller{cancel: cancel, hurry: make(chan struct{}, 1)}
	p.configure(m.plan)
	p.neighbors.Store(new([]netip.Addr))
	go p.run(ctx, &radio{log: d.log, source: d.radios}, func(reading *router.Radio, status control.Radio) {
		d.post(func() {
			if ctx.Err() == nil {
				d.takeReading(m, reading, status)
			}
		})
	})
	return p
}

func (p *radioPoller) run(ctx context.Context, r *radio, deliver func(*router.Radio, control.Radio)) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for {
		err := r.use(func() {
			for ctx.Err() == nil {
				start := time.Now()
				deliver(r.poll(start, p.plan.Load(), *p.neighbors.Load()))
				select {
				case <-ctx.Done():
				case <-ticker.C:
				case <-p.hurry:
					time.Sleep(pollGap - time.Since(start))
					ticker.Reset(pollInterval)
				}
			}
		})
		if err == nil {
			return
		}
		deliver(nil, control.Radio{Error: err.Error()})
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// takeReading runs on the loop. reading is nil if the radio gave none.
func (d *daemon) takeReading(m *meshInterface, reading *router.Radio, status control.Radio) {
	if status.Error != "" && status.Error != m.radioStatus.Error {
		d.log.Warn("radio trouble", "interface", m.link.Name, "error", status.Error)
	}
	if status.MeshForwarding && !m.radioStatus.MeshForwarding {
		d.log.Warn("802.11s forwarding is on, and hides the real links", "interface", m.link.Name,
			"fix", "iw dev "+m.link.Name+" set mesh_param mesh_fwding=0")
	}
	m.radioStatus = status
	if m.state != control.InterfaceUp || reading == nil {
		return
	}
	now := d.now()
	d.router.SetRadio(now, m.link.Index, *reading)
	var neighbors []netip.Addr
	for _, n := range d.router.Neighbors(now) {
		if n.Interface == m.link.Name {
			neighbors = append(neighbors, n.Address)
		}
	}
	if old := m.poller.neighbors.Swap(&neighbors); len(neighbors) > len(*old) {
		nudge(m.poller.hurry)
	}
}

// radio turns what the kernel knows of a radio into readings for the router.
type radio struct {
	log    *Log
	source radioSource
	driver radioDriver
	links  linkDriver
	joiner joiner
	macs   macTable
	survey nl80211.Survey
	status control.Radio
}

// use calls f with the sockets open.
func (r *radio) use(f func()) error {
	client, err := r.source.open()
	if err != nil {
		return err
	}
	defer client.Close()
	reader, err := routes.NewReader()
	if err != nil {
		return err
	}
	defer reader.Close()
	r.driver, r.links = client, reader
	f()
	return nil
}

func (r *radio) poll(now time.Time, p *plan, neighbors []netip.Addr) (*router.Radio, control.Radio) {
	var reading *router.Radio
	info, err := r.driver.Interface(p.radio)
	if err == nil {
		r.status = control.Radio{Mode: info.Mode.String(), Network: info.Network, MeshForwarding: info.MeshForwarding.Value}
		joinErr := r.keepJoined(now, p, info)
		if p.state == control.InterfaceUp {
			reading, err = r.read(now, p, info, neighbors)
		}
		err = errors.Join(joinErr, err)
	}
	r.status.Error = ""
	if err != nil {
		r.status.Error = err.Error()
	}
	return reading, r.status
}

func (r *radio) read(now time.Time, p *plan, info nl80211.Interface, neighbors []netip.Addr) (*router.Radio, error) {
	stations, err := r.driver.Stations(p.radio)
	if err != nil {
		return nil, err
	}
	r.status.Stations = len(stations)
	survey, _ := r.driver.Survey(p.radio) // Without one, its readings are unknown.
	reading := &router.Radio{
		FrequencyMHz: router.Optional[int](info.FrequencyMHz),
		Busy:         router.Optional[float64](survey.BusySince(r.survey)),
		NoiseDBm:     router.Optional[int](survey.NoiseDBm),
	}
	r.survey = survey
	if !reading.NoiseDBm.Known {
		reading.NoiseDBm, reading.NoiseAssumed = router.Known(p.settings.NoiseFloorDBm), true
	}

	// A packet waits in the qdisc or in one TXQ, never in two places.
	queue := func(packets int, known bool) {
		if known {
			reading.Queue = router.Known(reading.Queue.Value + packets)
		}
	}
	packets, known, _ := r.links.Backlog(p.radio)
	queue(packets, known)
	queue(info.MulticastBacklog.Value, info.MulticastBacklog.Known)
	byMAC := make(map[mac]*nl80211.Station, len(stations))
	for i := range stations {
		s := &stations[i]
		queue(s.Backlog.Value, s.Backlog.Known)
		if m, ok := toMAC(s.MAC); ok {
			byMAC[m] = s
		}
	}

	r.macs.update(now, r.links, p.link.Index, neighbors, func(m mac) bool { return byMAC[m] != nil })
	for _, n := range neighbors {
		if s := byMAC[r.macs.known[n].mac]; s != nil {
			reading.Stations = append(reading.Stations, router.Station{
				Neighbor:       n,
				SignalDBm:      router.Optional[int](s.SignalDBm),
				ThroughputKbit: router.Optional[int](s.ThroughputKbit),
				BitrateKbit:    router.Optional[int](s.BitrateKbit),
				Backlog:        router.Optional[int](s.Backlog),
				Sent:           router.Optional[uint64](s.Sent),
				Retries:        router.Optional[uint64](s.Retries),
				Failed:         router.Optional[uint64](s.Failed),
			})
		}
	}
	return reading, nil
}
