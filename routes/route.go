// Package routes makes the kernel's forwarding table equal to a wanted one, and
// reports the links, addresses and routes that a routing daemon depends on.
//
// A route is ours if it carries [Protocol]. No other route is ever replaced or
// removed. Everything acts on the network namespace of the calling process.
package routes

import (
	"encoding/binary"
	"net/netip"
	"unique"

	"golang.org/x/sys/unix"
)

// Protocol marks our routes: "ip route show proto 77" lists them. It differs
// from Babel's 42 so that babeld can run beside us.
const Protocol = 77

// Destination is what a route leads to. Source is the zero Prefix except in
// source-specific routes, which Linux has for IPv6 only.
type Destination struct {
	Prefix, Source netip.Prefix
}

// Hop is where a route sends its packets. The zero Hop rejects them as
// unreachable.
type Hop struct {
	Interface int
	// Via is taken to be on the link. It may be IPv6 for an IPv4 destination.
	Via netip.Addr
}

// Options says where routes go in the kernel.
type Options struct {
	// Table is the routing table and Priority the kernel's metric. Neither
	// may be zero.
	Table, Priority uint32
	// Source4 and Source6, if valid, are the preferred source addresses.
	Source4, Source6 netip.Addr
}

// key is a Destination in half the space.
type key struct {
	addr   [16]byte
	bits   uint8
	is4    bool
	source unique.Handle[netip.Prefix]
}

func keyOf(d Destination) key {
	addr := d.Prefix.Masked().Addr()
	k := key{addr: addr.As16(), bits: uint8(d.Prefix.Bits()), is4: addr.Is4()}
	if d.Source.Bits() > 0 {
		k.source = unique.Make(d.Source.Masked())
	}
	return k
}

func (k key) destination() Destination {
	addr := netip.AddrFrom16(k.addr)
	if k.is4 {
		addr = addr.Unmap()
	}
	d := Destination{Prefix: netip.PrefixFrom(addr, int(k.bits))}
	if k.source != (unique.Handle[netip.Prefix]{}) {
		d.Source = k.source.Value()
	}
	return d
}

// place is, with the destination, what the kernel tells routes apart by.
type place struct{ table, priority uint32 }

// form is all of a kernel route but its destination. Thousands of routes share
// a few forms, so they are held through handles.
type form struct {
	Hop
	place
	preferred netip.Addr
}

type (
	hopRef  = unique.Handle[Hop]
	formRef = unique.Handle[form]
)

var (
	noHop  hopRef
	noForm formRef
)

func (o Options) place() place { return place{o.Table, o.Priority} }

func (o Options) form(k key, hop Hop) form {
	f := form{Hop: hop, place: o.place()}
	switch {
	case hop == Hop{}:
	case k.is4:
		f.preferred = o.Source4
	default:
		f.preferred = o.Source6
	}
	return f
}

// kernelRoute is a route as the kernel reports it.
type kernelRoute struct {
	Destination
	form
	protocol, kind uint8
	linkDown       bool
	multipath      bool
}

// ours excludes multipath routes: we make none, but IPv6 merges a route
// appended to ours into one that bears our protocol.
func (r *kernelRoute) ours() bool { return r.protocol == Protocol && !r.multipath }

// appendRoute appends the body of a route message. The netlink library has no
// source-specific routes and spends a round trip on each route, so route
// messages are made and read here.
func appendRoute(b []byte, d Destination, f form, remove bool) []byte {
	family, kind, flags := uint8(unix.AF_INET6), uint8(unix.RTN_UNICAST), uint32(0)
	if d.Prefix.Addr().Is4() {
		family = unix.AF_INET
	}
	switch {
	case f.Hop == Hop{}:
		kind = unix.RTN_UNREACHABLE
	case f.Via.Is4() || f.Via.IsGlobalUnicast():
		flags = unix.RTNH_F_ONLINK
	}
	scope := uint8(unix.RT_SCOPE_UNIVERSE)
	if remove {
		scope, kind = unix.RT_SCOPE_NOWHERE, unix.RTN_UNSPEC // These match any.
	}
	b = append(b, family, uint8(d.Prefix.Bits()), uint8(max(d.Source.Bits(), 0)), 0,
		unix.RT_TABLE_UNSPEC, Protocol, scope, kind)
	b = binary.NativeEndian.AppendUint32(b, flags)
	b = appendNumber(b, unix.RTA_TABLE, f.table)
	b = appendNumber(b, unix.RTA_PRIORITY, f.priority)
	b = appendAddr(b, unix.RTA_DST, d.Prefix.Addr())
	b = appendAddr(b, unix.RTA_SRC, d.Source.Addr())
	b = appendAddr(b, unix.RTA_PREFSRC, f.preferred)
	if f.Hop == (Hop{}) {
		return b
	}
	b = appendNumber(b, unix.RTA_OIF, uint32(f.Interface))
	if family == unix.AF_INET && f.Via.Is6() {
		var via [2 + 16]byte
		binary.NativeEndian.PutUint16(via[:], unix.AF_INET6)
		*(*[16]byte)(via[2:]) = f.Via.As16()
		return appendAttribute(b, unix.RTA_VIA, via[:])
	}
	return appendAddr(b, unix.RTA_GATEWAY, f.Via)
}

// parseRoute reads the body of a route message. It returns false for anything
// but an IPv4 or IPv6 entry of a routing table.
func parseRoute(b []byte) (r kernelRoute, ok bool) {
	if len(b) < unix.SizeofRtMsg {
		return r, false
	}
	var dst, src netip.Addr
	switch b[0] {
	case unix.AF_INET:
		dst = netip.IPv4Unspecified()
	case unix.AF_INET6:
		dst = netip.IPv6Unspecified()
	default:
		return r, false
	}
	flags := binary.NativeEndian.Uint32(b[8:])
	r.table, r.protocol, r.kind = uint32(b[4]), b[5], b[7]
	r.linkDown = flags&(unix.RTNH_F_LINKDOWN|unix.RTNH_F_DEAD) != 0
	for kind, value := range attributes(b[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			dst, _ = netip.AddrFromSlice(value)
		case unix.RTA_SRC:
			src, _ = netip.AddrFromSlice(value)
		case unix.RTA_PREFSRC:
			r.preferred, _ = netip.AddrFromSlice(value)
		case unix.RTA_GATEWAY:
			r.Via, _ = netip.AddrFromSlice(value)
		case unix.RTA_VIA:
			r.Via, _ = netip.AddrFromSlice(value[min(2, len(value)):])
		case unix.RTA_OIF:
			r.Interface = int(number(value))
		case unix.RTA_TABLE:
			r.table = number(value)
		case unix.RTA_PRIORITY:
			r.priority = number(value)
		case unix.RTA_MULTIPATH:
			r.multipath = true
		}
	}
	r.Prefix = netip.PrefixFrom(dst, int(b[1]))
	if b[2] > 0 {
		r.Source = netip.PrefixFrom(src, int(b[2]))
	}
	if r.kind != unix.RTN_UNICAST {
		r.Hop = Hop{} // IPv6 reports the loopback interface for these.
	}
	return r, r.Prefix.IsValid() && flags&unix.RTM_F_CLONED == 0
}
