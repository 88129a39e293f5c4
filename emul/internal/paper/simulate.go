package paper

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"strconv"
	"time"

	"github.com/meshrank/meshrank/internal/router"
)

// step is how far ns-3 runs before the routers catch up. They see each event at
// its exact time, and whatever they do takes effect exactly one step later, as
// on a node that is that slow. Acting at the step's end instead would make
// nodes transmit in unison.
const step = 5 * time.Millisecond

// Outcome is what a trial measured, from the first data packet onwards.
type Outcome struct {
	Trial
	Generated int `json:"generated"`
	Delivered int `json:"delivered"`
	// Delay and Hops are sums over the delivered packets.
	Delay time.Duration `json:"delay_ns"`
	Hops  int           `json:"hops"`
	// Forwarded counts data packets handed to a MAC, once for each hop.
	Forwarded int `json:"forwarded"`
	// Packets lost for want of a route, to the hop limit and to a full queue.
	// Any other was given up by a MAC, or was still on its way at the end.
	Unroutable int `json:"unroutable"`
	Looped     int `json:"looped"`
	Overflowed int `json:"overflowed"`

	RoutingPackets int                   `json:"routing_packets"`
	RoutingKinds   map[string]int        `json:"routing_kinds"`
	RoutingBytes   int                   `json:"routing_bytes"`
	RouteChanges   map[router.Reason]int `json:"route_changes"`
	NeighborsLost  int                   `json:"neighbors_lost"`
	Comparisons    uint64                `json:"comparisons"`
	SeqnoRequests  uint64                `json:"seqno_requests"`
}

// simulation joins the routers to a running ns-3 program.
type simulation struct {
	trial    Trial
	nodes    []node
	commands bytes.Buffer
	// packets holds every routing packet sent, by number.
	packets [][]byte
	values  []int64
	outcome Outcome
}

// Simulate runs one trial on the program that Build returned.
func Simulate(ctx context.Context, program string, t Trial) (Outcome, error) {
	top, err := newTopology(t)
	if err != nil {
		return Outcome{}, err
	}
	s := newSimulation(t)
	s.commands.Write(top.setup)
	if err := s.runOn(ctx, program); err != nil {
		return Outcome{}, fmt.Errorf("simulating %v: %w", t, err)
	}
	return s.outcome, nil
}

func newSimulation(t Trial) *simulation {
	s := &simulation{trial: t, nodes: make([]node, t.Nodes)}
	s.outcome = Outcome{Trial: t, RoutingKinds: map[string]int{}, RouteChanges: map[router.Reason]int{}}
	random := rand.New(rand.NewPCG(t.Seed, 0))
	for i := range s.nodes {
		start := time.Duration(random.Int64N(int64(time.Second)))
		s.nodes[i] = node{sim: s, index: i, deadline: start, nextReading: start}
		for sink := range sinks {
			s.nodes[i].nextHop[sink] = nobody
		}
	}
	return s
}

func (s *simulation) runOn(ctx context.Context, program string) error {
	var complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, program)
	cmd.Stderr = &complaint
	in, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	err = s.lockStep(in, bufio.NewScanner(out))
	in.Close()
	out.Close()
	exit := cmd.Wait()
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case exit != nil && err != nil:
		return fmt.Errorf("%w; ns-3: %w: %s", err, exit, bytes.TrimSpace(complaint.Bytes()))
	}
	return cmp.Or(err, exit)
}

func (s *simulation) measuring(t time.Duration) bool {
	return t >= s.trial.WarmUp && t < s.trial.WarmUp+s.trial.Traffic
}

func (s *simulation) lockStep(in io.Writer, out *bufio.Scanner) error {
	var atStart, atEnd router.Counters
	for now := step; now <= s.trial.WarmUp+s.trial.Traffic+drain; now += step {
		for i := range s.nodes {
			if n := &s.nodes[i]; n.nextReading < now {
				fmt.Fprintf(&s.commands, "read %d %d\n", n.nextReading, i)
				n.nextReading += time.Second
			}
		}
		fmt.Fprintf(&s.commands, "run %d\n", now)
		if _, err := s.commands.WriteTo(in); err != nil {
			return fmt.Errorf("writing to ns-3: %w", err)
		}
		if err := s.readReports(out); err != nil {
			return err
		}
		for i := range s.nodes {
			s.nodes[i].runUntil(now)
		}
		switch now {
		case s.trial.WarmUp.Truncate(step):
			atStart = s.counters()
		case (s.trial.WarmUp + s.trial.Traffic).Truncate(step):
			atEnd = s.counters()
		}
	}
	s.outcome.Comparisons = atEnd.Comparisons - atStart.Comparisons
	s.outcome.SeqnoRequests = atEnd.SeqnoRequests - atStart.SeqnoRequests
	return nil
}

func (s *simulation) counters() (sum router.Counters) {
	for i := range s.nodes {
		if r := s.nodes[i].router; r != nil {
			c := r.Counters()
			sum.Comparisons += c.Comparisons
			sum.SeqnoRequests += c.SeqnoRequests
		}
	}
	return sum
}

// readReports handles what happened in one step.
func (s *simulation) readReports(out *bufio.Scanner) error {
	for out.Scan() {
		kind, rest, _ := bytes.Cut(out.Bytes(), []byte(" "))
		if string(kind) == "done" {
			return nil
		}
		s.values = s.values[:0]
		for field := range bytes.FieldsSeq(rest) {
			v, err := strconv.ParseInt(string(field), 10, 64)
			if err != nil {
				return fmt.Errorf("ns-3 reported %q: %w", out.Text(), err)
			}
			s.values = append(s.values, v)
		}
		if !s.handle(string(kind), s.values) {
			return fmt.Errorf("ns-3 reported %q, which means nothing here", out.Text())
		}
	}
	return fmt.Errorf("reading from ns-3: %w", cmp.Or(out.Err(), io.ErrUnexpectedEOF))
}

func (s *simulation) handle(kind string, v []int64) bool {
	switch o := &s.outcome; {
	case kind == "heard" && len(v) == 4:
		s.nodes[v[1]].hear(time.Duration(v[0]), int(v[2]), s.packets[v[3]])
	case kind == "radio" && len(v)%valuesPerStation == 3:
		s.nodes[v[1]].readRadio(time.Duration(v[0]), int(v[2]), v[3:])
	case kind == "delivered" && len(v) == 2:
		o.Delivered++
		o.Delay += time.Duration(v[0])
		o.Hops += int(v[1])
	case kind == "generated":
		o.Generated++
	case kind == "forwarded":
		o.Forwarded++
	case kind == "unroutable":
		o.Unroutable++
	case kind == "looped":
		o.Looped++
	case kind == "overflowed":
		o.Overflowed++
	default:
		return false
	}
	return true
}
