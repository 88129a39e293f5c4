package beacon

import "net/netip"

// maxMessageLen is more than any one message takes, with the TLVs that it needs
// before it. The buffer has that much to spare, so that a message can be
// written first and measured after.
const maxMessageLen = tlvHeaderLen + maxTLVBody

// defaultMaxSize is what every Babel router can receive (RFC 8966, section 4).
const defaultMaxSize = 512

// retractionID stands in where a retraction has no router-id. The RFC asks for
// none, but FRR drops a retraction that follows no Router-Id, and BIRD one that
// follows its own, as that of the update before may be.
var retractionID = RouterID{7: 1}

// Encoder builds one packet at a time. The zero value is ready, for packets of
// 512 bytes. It allocates only when Reset raises the size.
//
// Each method that adds a message reports whether it did. If not, the packet is
// unchanged: send it, Reset, and add the message again. A message that an empty
// packet refuses is one that the protocol forbids, or too large for the size.
type Encoder struct {
	buf     []byte
	maxSize int

	// What a receiver's parser will hold after the packet so far.
	routerID           RouterID
	nextHop4, nextHop6 netip.Addr
	defaults           [aeCount]defaultPrefix
}

// defaultPrefix is where an Update's omitted octets come from.
type defaultPrefix struct {
	set    bool
	octets [16]byte
}

// Reset starts an empty packet that will not outgrow maxSize bytes, its header
// included.
func (e *Encoder) Reset(maxSize int) {
	maxSize = min(max(maxSize, headerLen), maxPacket)
	buf := e.buf[:0]
	if cap(buf) < maxSize+maxMessageLen {
		buf = make([]byte, 0, maxSize+maxMessageLen)
	}
	*e = Encoder{buf: append(buf, magic, version, 0, 0), maxSize: maxSize}
}

// Empty reports whether the packet holds no message.
func (e *Encoder) Empty() bool { return len(e.buf) <= headerLen }

// Len is the length of the packet so far, its header included.
func (e *Encoder) Len() int { return max(len(e.buf), headerLen) }

// Bytes returns the packet. It is valid until the Encoder is next changed.
func (e *Encoder) Bytes() []byte {
	e.ready()
	be.PutUint16(e.buf[2:], uint16(len(e.buf)-headerLen))
	return e.buf
}

// Hello adds a Hello.
func (e *Encoder) Hello(m Hello) bool {
	var flags uint16
	if m.Unicast {
		flags = helloUnicast
	}
	start := e.open(tlvHello)
	e.buf = be.AppendUint16(e.buf, flags)
	e.buf = be.AppendUint16(e.buf, m.Seqno)
	e.buf = be.AppendUint16(e.buf, centiseconds(m.Interval))
	if m.HasTimestamp {
		e.buf = be.AppendUint32(append(e.buf, subTimestamp, 4), m.Timestamp)
	}
	e.close(start)
	return e.keep(start)
}

// IHU adds an IHU.
func (e *Encoder) IHU(m IHU) bool {
	ae := addressEncoding(m.Address)
	start := e.open(tlvIHU)
	e.buf = append(e.buf, ae, 0)
	e.buf = be.AppendUint16(e.buf, m.RxCost)
	e.buf = be.AppendUint16(e.buf, max(centiseconds(m.Interval), 1))
	e.address(ae, m.Address)
	if m.HasTimestamps {
		e.buf = be.AppendUint32(append(e.buf, subTimestamp, 8), m.Origin)
		e.buf = be.AppendUint32(e.buf, m.Receive)
	}
	e.close(start)
	return e.keep(start)
}

// AckRequest adds an acknowledgment request.
func (e *Encoder) AckRequest(m AckRequest) bool {
	start := e.open(tlvAckRequest)
	e.buf = be.AppendUint16(append(e.buf, 0, 0), m.Opaque)
	e.buf = be.AppendUint16(e.buf, max(centiseconds(m.Interval), 1))
	e.close(start)
	return e.keep(start)
}

// Ack adds an acknowledgment.
func (e *Encoder) Ack(m Ack) bool {
	start := e.open(tlvAck)
	e.buf = be.AppendUint16(e.buf, m.Opaque)
	e.close(start)
	return e.keep(start)
}

// Padding adds exactly m.Length bytes that receivers skip.
func (e *Encoder) Padding(m Padding) bool {
	e.ready()
	if m.Length < 0 || m.Length > e.maxSize-len(e.buf) {
		return false
	}
	for left := m.Length; left > 0; {
		n := min(left, tlvHeaderLen+maxTLVBody)
		e.buf = e.buf[:len(e.buf)+n]
		tlv := e.buf[len(e.buf)-n:]
		clear(tlv) // a lone zero is Pad1
		if n > 1 {
			tlv[0], tlv[1] = tlvPadN, byte(n-tlvHeaderLen)
		}
		left -= n
	}
	return true
}

// RouteRequest adds a route request.
func (e *Encoder) RouteRequest(m RouteRequest) bool {
	if !sourceSuits(m.Source, m.Prefix) {
		return false
	}
	ae, bits, raw := splitPrefix(m.Prefix)
	start := e.open(tlvRouteRequest)
	e.buf = append(append(e.buf, ae, byte(bits)), raw[:octets(bits)]...)
	e.source(m.Source)
	e.close(start)
	return e.keep(start)
}

// SeqnoRequest adds a seqno request.
func (e *Encoder) SeqnoRequest(m SeqnoRequest) bool {
	if !m.Prefix.IsValid() || !sourceSuits(m.Source, m.Prefix) || !m.RouterID.IsValid() || m.HopCount == 0 {
		return false
	}
	ae, bits, raw := splitPrefix(m.Prefix)
	start := e.open(tlvSeqnoRequest)
	e.buf = be.AppendUint16(append(e.buf, ae, byte(bits)), m.Seqno)
	e.buf = append(append(e.buf, m.HopCount, 0), m.RouterID[:]...)
	e.buf = append(e.buf, raw[:octets(bits)]...)
	e.source(m.Source)
	e.close(start)
	return e.keep(start)
}

// Update adds an Update, after a Next Hop and a Router-Id TLV where the packet
// has not said them yet. Packets are smallest when updates come sorted by
// router-id and then by prefix.
//
// The packet's IPv6 source cannot be restored as next hop once another has been
// stated, so an Update that needs it then has to go in the next packet.
func (e *Encoder) Update(m Update) bool {
	if !m.allowed() {
		return false
	}
	e.ready()
	if !m.Prefix.IsValid() {
		return e.retractAll(&m)
	}

	start := len(e.buf)
	ae, bits, raw := splitPrefix(m.Prefix)
	nextHop := &e.nextHop6
	if m.NextHop.Is4() {
		nextHop = &e.nextHop4
	} else if ae == aeIPv4 {
		ae = aeV4ViaV6
	}
	// Retractions get their next hop too: FRR insists on one for IPv4.
	if m.NextHop != *nextHop {
		if !m.NextHop.IsValid() {
			return false
		}
		e.nextHopTLV(m.NextHop)
	}

	var flags byte
	id := m.RouterID
	if !id.IsValid() {
		id = retractionID
	}
	switch {
	case id == e.routerID:
	case ae == aeIPv6 && id == RouterID(raw[8:]):
		flags |= updateRouterID
	default:
		e.routerIDTLV(id)
	}

	omitted := 0
	for def := &e.defaults[ae]; def.set && omitted < octets(bits) && def.octets[omitted] == raw[omitted]; {
		omitted++
	}
	if omitted < octets(bits) {
		flags |= updatePrefix
	}
	e.updateTLV(&m, ae, flags, bits, omitted, raw[omitted:octets(bits)])
	if !e.keep(start) {
		return false
	}

	e.routerID, *nextHop = id, m.NextHop
	if flags&updatePrefix != 0 {
		if ae == aeV4ViaV6 {
			// FRR, and babeld before 1.12, forget all their default prefixes
			// when this flag comes with an encoding that they do not know.
			e.defaults[aeIPv4].set, e.defaults[aeIPv6].set = false, false
		}
		e.defaults[ae] = defaultPrefix{set: true, octets: raw}
	}
	return true
}

// allowed reports whether the protocol can express the Update.
func (m *Update) allowed() bool {
	switch {
	case !sourceSuits(m.Source, m.Prefix):
		return false
	case !m.Prefix.IsValid():
		return m.Metric == Infinity
	case m.NextHop.IsValid() && !usableNextHop(m.NextHop), m.NextHop.Is4() && !m.Prefix.Addr().Is4():
		return false
	}
	return m.Metric == Infinity || m.RouterID.IsValid()
}

// retractAll adds a wildcard retraction, which is safe at the start of a packet
// and otherwise needs retractionID.
func (e *Encoder) retractAll(m *Update) bool {
	start, id := len(e.buf), e.routerID
	if id.IsValid() && id != retractionID {
		id = retractionID
		e.routerIDTLV(id)
	}
	e.updateTLV(m, aeWildcard, 0, 0, 0, nil)
	if !e.keep(start) {
		return false
	}
	e.routerID = id
	return true
}

func (e *Encoder) routerIDTLV(id RouterID) {
	start := e.open(tlvRouterID)
	e.buf = append(append(e.buf, 0, 0), id[:]...)
	e.close(start)
}

func (e *Encoder) updateTLV(m *Update, ae, flags byte, bits, omitted int, prefix []byte) {
	start := e.open(tlvUpdate)
	e.buf = append(e.buf, ae, flags, byte(bits), byte(omitted))
	e.buf = be.AppendUint16(e.buf, max(centiseconds(m.Interval), 1))
	e.buf = be.AppendUint16(e.buf, m.Seqno)
	e.buf = be.AppendUint16(e.buf, m.Metric)
	e.buf = append(e.buf, prefix...)
	e.source(m.Source)
	e.close(start)
}

func (e *Encoder) nextHopTLV(addr netip.Addr) {
	ae := addressEncoding(addr)
	start := e.open(tlvNextHop)
	e.buf = append(e.buf, ae, 0)
	e.address(ae, addr)
	e.close(start)
}

func (e *Encoder) address(ae byte, addr netip.Addr) {
	raw := addr.As16()
	e.buf = append(e.buf, raw[len(raw)-addressLen[ae]:]...)
}

// source adds a Source Prefix sub-TLV, unless p matches every source.
func (e *Encoder) source(p netip.Prefix) {
	if p.Bits() > 0 {
		_, bits, raw := splitPrefix(p)
		e.buf = append(e.buf, subSourcePrefix, byte(1+octets(bits)), byte(bits))
		e.buf = append(e.buf, raw[:octets(bits)]...)
	}
}

func (e *Encoder) ready() {
	if e.buf == nil {
		e.Reset(defaultMaxSize)
	}
}

// open begins a TLV and returns its offset, for close to fill in its length.
func (e *Encoder) open(kind byte) (start int) {
	e.ready()
	e.buf = append(e.buf, kind, 0)
	return len(e.buf) - tlvHeaderLen
}

func (e *Encoder) close(start int) { e.buf[start+1] = byte(len(e.buf) - start - tlvHeaderLen) }

// keep takes back all from start on if the packet has become too long.
func (e *Encoder) keep(start int) bool {
	if len(e.buf) > e.maxSize {
		e.buf = e.buf[:start]
		return false
	}
	return true
}
