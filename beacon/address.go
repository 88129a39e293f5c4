package beacon

import "net/netip"

// addressLen is the length of a whole address in each encoding.
var addressLen = [aeCount]int{aeIPv4: 4, aeIPv6: 16, aeLinkLocal: 8, aeV4ViaV6: 4}

// addressEncoding picks the shortest encoding for a neighbour's address.
func addressEncoding(addr netip.Addr) byte {
	raw := addr.As16()
	switch {
	case !addr.IsValid():
		return aeWildcard
	case addr.Is4():
		return aeIPv4
	case [8]byte(raw[:]) == linkLocalHead:
		return aeLinkLocal
	}
	return aeIPv6
}

// splitPrefix gives a prefix's encoding, its length, and its octets from the left.
func splitPrefix(p netip.Prefix) (ae byte, bits int, raw [16]byte) {
	if !p.IsValid() {
		return aeWildcard, 0, raw
	}
	addr := p.Masked().Addr()
	if addr.Is4() {
		*(*[4]byte)(raw[:]) = addr.As4()
		return aeIPv4, p.Bits(), raw
	}
	return aeIPv6, p.Bits(), addr.As16()
}

// sourceSuits reports whether a source prefix, if any, can go with a destination.
func sourceSuits(source, destination netip.Prefix) bool {
	return source.Bits() <= 0 || source.Addr().BitLen() == destination.Addr().BitLen()
}

// usableNextHop reports whether the address can be that of another router.
func usableNextHop(addr netip.Addr) bool {
	return (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast()) && !addr.Is4In6()
}

// cutAddress takes a neighbour's address off b. The encoding is 0 to 3.
func cutAddress(ae byte, b []byte) (addr netip.Addr, rest []byte, ok bool) {
	n := addressLen[ae]
	if len(b) < n {
		return addr, nil, false
	}
	switch ae {
	case aeIPv4:
		addr = netip.AddrFrom4([4]byte(b))
	case aeIPv6:
		addr = netip.AddrFrom16([16]byte(b))
	case aeLinkLocal:
		var raw [16]byte
		copy(raw[:], linkLocalHead[:])
		copy(raw[8:], b)
		addr = netip.AddrFrom16(raw)
	}
	return addr, b[n:], true
}

// cutPrefix takes a prefix off b, whose first octets are those omitted. The
// encoding is a known one; a wildcard gives the zero prefix.
func cutPrefix(ae byte, bits int, omitted, b []byte) (p netip.Prefix, rest []byte, ok bool) {
	width := addressLen[ae]
	if ae == aeLinkLocal {
		width, omitted = 16, linkLocalHead[:]
	}
	n := max(octets(bits)-len(omitted), 0)
	if bits > 8*width || len(omitted) > width || len(b) < n {
		return p, nil, false
	}
	var raw [16]byte
	copy(raw[copy(raw[:], omitted):], b[:n])
	switch width {
	case 4:
		p = netip.PrefixFrom(netip.AddrFrom4([4]byte(raw[:])), bits).Masked()
	case 16:
		p = netip.PrefixFrom(netip.AddrFrom16(raw), bits).Masked()
	}
	return p, b[n:], true
}
