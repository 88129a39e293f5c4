package beacon

import (
	"errors"
	"net/netip"
	"testing"
	"time"
)

const (
	hexID    = " 06 0a 0000 0101010101010101 "
	hexRoute = " 0064 0007 0100 " // interval, seqno and metric, as route has them
	hexGone  = " 0064 0007 ffff "
	hexAck   = " 03 02 0001 "
)

func retraction(p string) *Update {
	m := &Update{Seqno: 7, Metric: Infinity, Interval: time.Second}
	if p != "" {
		m.Prefix = prefix(p)
	}
	return m
}

var decodeCases = []struct {
	name, body string
	want       []Message
	malformed  int
}{
	{"padding and unknown TLVs", "00 01 02 0000 63 01 ff 11 04 00000001" + hexAck, []Message{&Ack{1}}, 0},
	{"a TLV that overruns the body ends it", hexAck + "04 06 00", []Message{&Ack{1}}, 1},
	{"short TLVs cost only themselves", "0200 0300 0400 0500 0600 0700 0800 0900 0a00" + hexAck, []Message{&Ack{1}}, 9},
	{"unknown Hello flags", "04 06 7fff 0001 0000", []Message{&Hello{Seqno: 1}}, 0},
	{"optional sub-TLVs", "03 08 0001 00 0100 70 01 ff", []Message{&Ack{1}}, 0},
	{"a mandatory sub-TLV", "03 04 0001 f0 00", nil, 0},
	{"a source prefix on a Hello", "04 0a 0000 0001 0000 80 02 08 fd", nil, 0},
	{"a sub-TLV that overruns its TLV", "03 04 0001 70 01", nil, 1},
	{"a short timestamp", "04 0b 0000 0001 0000 03 03 000000", []Message{&Hello{Seqno: 1}}, 0},
	{"a long timestamp after another sub-TLV", "04 0f 0000 0001 0000 7000 03 05 00000009ff", []Message{&Hello{Seqno: 1, HasTimestamp: true, Timestamp: 9}}, 0},
	{"IHUs with AE 4 and 9", "05 0a 04 00 0060 0064 0a000001  05 06 09 00 0060 0064", nil, 0},
	{"IHUs with no interval, or half an address", "05 06 00 00 0060 0000  05 08 01 00 0060 0064 0a00", nil, 2},

	{"bits past the length are cleared", hexID + "08 0b 02 00 07 00" + hexRoute + "fd", []Message{route("fc00::/7", idOne, addrA)}, 0},
	{"no router-id", "08 0b 02 00 08 00" + hexRoute + "fd", nil, 1},
	{"a bad router-id voids the last", hexID + "06 0a 0000 ffffffffffffffff 08 0b 02 00 08 00" + hexRoute + "fd", nil, 2},
	{"IPv4 with no next hop", hexID + "08 0b 01 00 08 00" + hexRoute + "0a", nil, 1},
	{"a retraction needs neither", "08 0b 01 00 08 00" + hexGone + "0a", []Message{retraction("10.0.0.0/8")}, 0},
	{"a bad next hop voids the last", hexID + "07 04 03 00 0000 08 0b 02 00 08 00" + hexRoute + "fd", nil, 2},
	{"a multicast next hop", hexID + "07 06 01 00 e0000001 08 0b 01 00 08 00" + hexRoute + "0a", nil, 2},
	{"a next hop with AE 4", hexID + "07 06 04 00 0a000001 08 0b 04 00 08 00" + hexRoute + "0a", []Message{route("10.0.0.0/8", idOne, addrA)}, 0},
	{"ignored TLVs set the parser's state",
		"06 0c 0000 0101010101010101 f000  07 0c 03 00 000000000000000c f000  08 0d 02 80 08 00" + hexRoute + "fd f000  08 0b 02 00 10 01" + hexRoute + "77",
		[]Message{route("fd77::/16", idOne, addrC)}, 0},
	{"so does an update with no router-id", "08 0b 02 80 08 00" + hexRoute + "fd" + hexID + "08 0a 02 00 08 01" + hexRoute,
		[]Message{route("fd00::/8", idOne, addrA)}, 1},
	{"a router-id from an IPv4 address", "08 0e 04 40 20 00" + hexRoute + "0a000001", []Message{route("10.0.0.1/32", RouterID{4: 10, 7: 1}, addrA)}, 0},
	{"a router-id from a link-local address", "08 12 03 40 80 00" + hexRoute + "0101010101010101", []Message{route("fe80::101:101:101:101/128", idOne, addrA)}, 0},
	{"AE 1 and AE 4 compress apart", "08 0b 01 80 08 00" + hexGone + "0a  08 0a 04 00 08 01" + hexGone, []Message{retraction("10.0.0.0/8")}, 1},
	{"a bad prefix voids the default", "08 0b 01 80 08 00" + hexGone + "0a  08 0a 01 80 10 00" + hexGone + "08 0a 01 00 08 01" + hexGone, []Message{retraction("10.0.0.0/8")}, 2},
	{"an unknown AE leaves the default", "08 0b 01 80 08 00" + hexGone + "0a  08 0a 09 80 00 00" + hexGone + "08 0a 01 00 08 01" + hexGone,
		[]Message{retraction("10.0.0.0/8"), retraction("10.0.0.0/8")}, 0},
	{"too much omitted", "08 0b 01 80 08 00" + hexGone + "0a  08 0a 01 00 20 05" + hexGone + "08 0a 01 00 20 ff" + hexGone, []Message{retraction("10.0.0.0/8")}, 2},
	{"too long a prefix", "08 0f 01 00 21 00" + hexGone + "0a00000100", nil, 1},
	{"a route with no interval", hexID + "08 0b 02 00 08 00 0000 0007 0100 fd", nil, 1},
	{"a wildcard retraction", hexID + "08 0a 00 00 00 00" + hexGone, []Message{retraction("")}, 0},
	{"wildcards with a metric, length, omission or source",
		hexID + "08 0a 00 00 00 00" + hexRoute + "08 0b 00 00 08 00" + hexGone + "00  08 0a 00 00 00 01" + hexGone + "08 0e 00 00 00 00" + hexGone + "80 02 08 fd", nil, 4},

	{"a source with bytes to spare", "09 07 02 00 80 03 08 fd ff", []Message{&RouteRequest{prefix("::/0"), prefix("fd00::/8")}}, 0},
	{"sources that are empty, zero, short or two", "09 04 02 00 8000  09 05 02 00 800100  09 06 02 00 800210fd  09 0a 02 00 800208fd 800208fd", nil, 4},
	{"a request with AE 4", "09 03 04 08 0a", []Message{&RouteRequest{Prefix: prefix("10.0.0.0/8")}}, 0},
	{"wildcard requests with a length or source", "09 03 00 08 00  09 06 00 00 800208fd", nil, 2},
	{"seqno requests with no prefix, hops or router-id",
		"0a 0e 00 00 0001 40 00 0101010101010101  0a 0e 02 00 0001 00 00 0101010101010101  0a 0e 02 00 0001 40 00 0000000000000000", nil, 3},

	{"other experiments and versions", "ed 00  ed 03 0000 10  ed 03 6d72 20", nil, 0},
	{"a report with an unknown flag and a sub-TLV", "ed 07 6d72 19 0003 7000", []Message{&Report{HasQueue: true, Queue: 3}}, 0},
	{"reports that lack a field", "ed 03 6d72 18  ed 03 6d72 14  ed 03 6d72 12  ed 05 6d72 12 01 00", nil, 4},
}

func TestDecode(t *testing.T) {
	for _, c := range decodeCases {
		t.Run(c.name, func(t *testing.T) {
			got, malformed := decode(t, frame(unhex(c.body)))
			sameLines(t, got, showAll(c.want...))
			if malformed != c.malformed {
				t.Errorf("%d malformed, want %d", malformed, c.malformed)
			}
		})
	}
}

func TestFraming(t *testing.T) {
	for packet, want := range map[string]error{
		"":                    ErrTruncated,
		"2a 02 00":            ErrTruncated,
		"2a 02 0005" + hexAck: ErrTruncated,
		"2b 02 0004" + hexAck: ErrNotBabel,
		"2a 01 0004" + hexAck: ErrNotBabel,
		"2a 02 0000" + hexAck: nil, // the trailer holds no messages
	} {
		var d Decoder
		_ = d.Reset(frame(unhex(hexAck)), addrA)
		if err := d.Reset(unhex(packet), addrA); !errors.Is(err, want) || d.Next() != nil {
			t.Errorf("%q: got %v, want %v and no message", packet, err, want)
		}
	}
}

func TestStateEndsWithThePacket(t *testing.T) {
	var d Decoder
	for _, c := range []struct {
		body string
		from netip.Addr
		want netip.Addr // the next hop, or zero for no update
	}{
		{hexID + "07 06 01 00 0a000001 08 0b 01 80 08 00" + hexRoute + "0a", addrA, addr("10.0.0.1")},
		{hexID + "08 0b 01 00 08 00" + hexRoute + "0a", addrA, netip.Addr{}},
		{hexID + "08 0a 01 00 08 01" + hexRoute, addr("10.0.0.2"), netip.Addr{}},
		{"08 0b 01 00 08 00" + hexRoute + "0a", addr("10.0.0.2"), netip.Addr{}},
		{hexID + "08 0b 01 00 08 00" + hexRoute + "0a", addr("10.0.0.2"), addr("10.0.0.2")},
		{hexID + "08 0b 04 00 08 00" + hexRoute + "0a", addr("10.0.0.2"), netip.Addr{}},
		{hexID + "08 0b 04 00 08 00" + hexRoute + "0a", addrB.WithZone("eth0"), addrB},
	} {
		if err := d.Reset(frame(unhex(c.body)), c.from); err != nil {
			t.Fatal(err)
		}
		var got netip.Addr
		if m, ok := d.Next().(*Update); ok {
			got = m.NextHop
		}
		if got != c.want {
			t.Errorf("%s from %v: next hop %v, want %v", c.body, c.from, got, c.want)
		}
	}
}
