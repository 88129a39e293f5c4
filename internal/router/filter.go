package router

import (
	"net/netip"
	"path"
)

// Filter matches routes and says what becomes of them. A field left at its
// zero value matches every route.
type Filter struct {
	// Prefix matches the destinations that lie within it.
	Prefix netip.Prefix
	// Source matches source-specific routes whose source lies within it.
	Source               netip.Prefix
	MinLength, MaxLength Optional[int]
	// Interface is a name or a pattern, as path.Match reads it.
	Interface string
	// Neighbor is a link-local address. It matches learned routes only.
	Neighbor netip.Addr

	Deny      bool
	AddMetric uint16
}

// Matches reports whether the filter applies to a route for d that is
// exchanged on the named interface.
func (f *Filter) Matches(d Destination, iface string, neighbor netip.Addr) bool {
	switch bits := d.Prefix.Bits(); {
	case f.Prefix.IsValid() && !within(d.Prefix, f.Prefix),
		f.Source.IsValid() && !within(d.Source, f.Source),
		f.MinLength.Known && bits < f.MinLength.Value,
		f.MaxLength.Known && bits > f.MaxLength.Value,
		f.Neighbor.IsValid() && f.Neighbor != neighbor:
		return false
	case f.Interface == "":
		return true
	}
	ok, err := path.Match(f.Interface, iface)
	return ok && err == nil
}

// surcharge returns what filters add to a route's metric: infinity if they
// deny it.
func surcharge(filters []Filter, d Destination, iface string, neighbor netip.Addr) uint16 {
	for i := range filters {
		if f := &filters[i]; f.Matches(d, iface, neighbor) {
			if f.Deny {
				return Infinity
			}
			return f.AddMetric
		}
	}
	return 0
}

func within(inner, outer netip.Prefix) bool {
	return inner.Bits() >= outer.Bits() && outer.Contains(inner.Addr())
}

var martians = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("224.0.0.0/3"),
	netip.MustParsePrefix("::/127"),
	netip.MustParsePrefix("::ffff:0:0/96"),
	netip.MustParsePrefix("fe80::/10"),
	netip.MustParsePrefix("ff00::/8"),
}

// Martian reports whether p lies in a range that is never routed.
func Martian(p netip.Prefix) bool {
	for _, m := range martians {
		if within(p, m) {
			return true
		}
	}
	return false
}
