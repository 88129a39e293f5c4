package main

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/meshrank/meshrank/internal/router"
)

func runNeighbors(ctx context.Context, s *session, _ []string) error {
	neighbors, err := s.client.Neighbors(ctx)
	if err != nil {
		return err
	}
	if s.json {
		return printJSON(s.out, neighbors)
	}
	if len(neighbors) == 0 {
		s.out.line(plain, `No neighbors. "meshrankctl doctor" looks for the cause.`)
		return nil
	}
	// The list is sorted by interface, and each gets a table.
	ownReading := false
	for rest := neighbors; len(rest) > 0; {
		iface := rest[0].Interface
		t := table{align: "llrrrrrrr"}
		t.add(bold, "NEIGHBOR", "STATE", "COST", "HEARD", "SINR", "RATE", "QUEUE", "RTT", "ROUTES")
		t.add(faint, "on "+iface, "", "", "", "dB", "Mbit/s", "pkts", "ms", "in use")
		for ; len(rest) > 0 && rest[0].Interface == iface; rest = rest[1:] {
			n := &rest[0]
			sinr := shown(n.SINR, whole)
			if n.SINR.Known && !n.SINRRemote {
				sinr, ownReading = "*"+sinr, true
			}
			t.add(linkColor(n.State), n.Address.String(), string(n.State), metricText(n.Cost), percent(n.Delivery), sinr,
				shown(n.RateKbit, mbit), shown(n.Queue, whole), shown(n.RTTMillis, brief), strconv.Itoa(n.Selected))
		}
		if s.out.table(&t); len(rest) > 0 {
			s.out.blank()
		}
	}
	if ownReading {
		s.out.line(faint, "* as we hear the neighbor: it has not said how it hears us")
	}
	return nil
}

func linkColor(state router.LinkState) ink {
	switch state {
	case router.LinkUp:
		return plain
	case router.LinkOneWay:
		return yellow
	}
	return red
}

func runRoutes(ctx context.Context, s *session, operands []string) (err error) {
	var within netip.Prefix
	if len(operands) > 0 {
		if within, err = parseTarget(operands[0]); err != nil {
			return err
		}
	}
	routes, err := s.client.Routes(ctx)
	if err != nil {
		return err
	}
	if within.IsValid() {
		routes = slices.DeleteFunc(routes, func(r router.RouteView) bool {
			return r.Prefix.Bits() < within.Bits() || !within.Contains(r.Prefix.Addr())
		})
	}
	switch {
	case s.json:
		return printJSON(s.out, routes)
	case len(routes) > 0:
		s.out.table(routeTable(routes))
	case within.IsValid():
		s.out.line(plain, fmt.Sprintf(`No routes within %v. "meshrankctl explain %v" looks for one that covers it.`, within, within.Addr()))
	default:
		s.out.line(plain, "No routes.")
	}
	return nil
}

func routeTable(routes []router.RouteView) *table {
	t := &table{align: "lllrrl"}
	t.add(bold, "DESTINATION", "NEXT HOP", "INTERFACE", "METRIC", "RANKED")
	for _, r := range routes {
		metric, ranked := metricText(r.Metric), strconv.Itoa(r.Candidates)
		switch r.State {
		case router.StateLocal:
			t.add(plain, r.String(), "local", "", metric)
		case router.StateUnreachable:
			t.add(yellow, r.String(), "unreachable")
		case router.StateInstalled:
			t.add(plain, r.String(), r.NextHop.String(), r.Interface, metric, ranked)
		default:
			t.add(red, r.String(), r.NextHop.String(), r.Interface, metric, ranked, string(r.State))
		}
	}
	return t
}

// parseTarget reads an address or a prefix.
func parseTarget(s string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		addr = addr.Unmap()
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(s)
	if err != nil {
		return prefix, usageError(fmt.Sprintf("%q is not an IP address or prefix; names are not looked up", s))
	}
	return prefix, nil
}
