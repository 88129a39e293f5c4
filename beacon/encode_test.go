package beacon

import (
	"bytes"
	"math"
	"net/netip"
	"testing"
	"time"
)

func route(p string, id RouterID, nextHop netip.Addr) *Update {
	return &Update{Prefix: prefix(p), RouterID: id, NextHop: nextHop, Seqno: 7, Metric: 256, Interval: time.Second}
}

func TestEncodedBytes(t *testing.T) {
	const (
		one  = "06 0a 0000 0101010101010101 "
		rest = " 0064 0007 0100 "
	)
	var self netip.Addr
	for _, c := range []struct {
		name     string
		messages []Message
		body     string
	}{
		{"hello", []Message{&Hello{Seqno: 0x1234, Interval: time.Second}}, "04 06 0000 1234 0064"},
		{"unscheduled unicast hello with a timestamp", []Message{&Hello{Unicast: true, HasTimestamp: true, Timestamp: 9}},
			"04 0c 8000 0000 0000 03 04 00000009"},
		{"intervals round up and saturate", []Message{&Hello{Interval: 1}, &Hello{Interval: math.MaxInt64}, &Hello{Interval: -1}},
			"04 06 0000 0000 0001  04 06 0000 0000 ffff  04 06 0000 0000 0000"},
		{"IHU intervals are never zero", []Message{&IHU{RxCost: 96}}, "05 06 00 00 0060 0001"},
		{"IHU to a link-local address", []Message{&IHU{Address: addrB, RxCost: 96, Interval: 3 * time.Second, HasTimestamps: true, Origin: 1, Receive: 2}},
			"05 18 03 00 0060 012c 000000000000000b 03 08 00000001 00000002"},
		{"acknowledgments", []Message{&AckRequest{Opaque: 5, Interval: time.Second}, &Ack{Opaque: 5}}, "02 06 0000 0005 0064  03 02 0005"},
		{"requests", []Message{&RouteRequest{}, &RouteRequest{Prefix: prefix("10.1.2.3/17")},
			&SeqnoRequest{Prefix: prefix("::/0"), Source: prefix("fd00::/8"), RouterID: idOne, Seqno: 8, HopCount: 64}},
			"09 02 00 00  09 05 01 11 0a0100  0a 12 02 00 0008 40 00 0101010101010101 80 02 08 fd"},
		{"a source of length zero is left out", []Message{&RouteRequest{Prefix: prefix("::/0"), Source: prefix("::/0")}}, "09 02 02 00"},
		{"IPv6 prefixes share their start", []Message{route("fd77::1/128", idOne, self), route("fd77::2/128", idOne, self), route("fd77::/16", idOne, self)},
			one + "08 1a 02 80 80 00" + rest + "fd770000000000000000000000000001  08 0b 02 80 80 0f" + rest + "02  08 0a 02 00 10 02" + rest},
		{"IPv4 prefixes share their start and next hop", []Message{route("10.0.0.1/32", idOne, addr("10.9.9.9")), route("10.0.0.2/32", idOne, addr("10.9.9.9"))},
			"07 06 01 00 0a090909" + one + "08 0e 01 80 20 00" + rest + "0a000001  08 0b 01 80 20 03" + rest + "02"},
		{"IPv4 via IPv6 spoils the default prefix for older routers", []Message{route("fd00::/16", idOne, self), route("10.0.0.0/8", idOne, self), route("fd01::/16", idOne, self)},
			one + "08 0c 02 80 10 00" + rest + "fd00  08 0b 04 80 08 00" + rest + "0a  08 0c 02 80 10 00" + rest + "fd01"},
		{"a router-id that ends the address is not repeated", []Message{route("fd00::101:101:101:101/128", idOne, self)},
			"08 1a 02 c0 80 00" + rest + "fd000000000000000101010101010101"},
		{"a retraction gets a router-id", []Message{&Update{Prefix: prefix("fd00::/8"), Metric: Infinity, Interval: time.Second}},
			"06 0a 0000 0000000000000001  08 0b 02 80 08 00 0064 0000 ffff fd"},
		{"no retraction inherits a router-id, which may be the receiver's",
			[]Message{route("::/0", idOne, self), retraction("::/0"), route("::/0", idOne, self), retraction("")},
			one + "08 0a 02 00 00 00" + rest + "06 0a 0000 0000000000000001  08 0a 02 00 00 00" + hexGone +
				one + "08 0a 02 00 00 00" + rest + "06 0a 0000 0000000000000001  08 0a 00 00 00 00" + hexGone},
		{"wildcard retraction", []Message{&Update{Metric: Infinity, Interval: MaxInterval}}, "08 0a 00 00 00 00 ffff 0000 ffff"},
		{"empty report", []Message{&Report{}}, "ed 03 6d72 10"},
		{"full report", []Message{&Report{HasQueue: true, Queue: 3, MTU: 1500, Heard: []Heard{{ID: [8]byte{7: 0xb}, SINR: 27}}}},
			"ed 11 6d72 1e 0003 05dc 01 000000000000000b 1b"},
		{"padding", []Message{&Padding{}, &Padding{Length: 1}, &Padding{Length: 4}}, "00  01 02 0000"},
	} {
		if got, want := encode(t, c.messages...), frame(unhex(c.body)); !bytes.Equal(got, want) {
			t.Errorf("%s:\ngot  %x\nwant %x", c.name, got, want)
		}
	}
}

func TestForbiddenMessagesAreRefused(t *testing.T) {
	for _, m := range []Message{
		&Update{RouterID: idOne},
		&Update{Source: prefix("fd00::/8"), Metric: Infinity},
		&Update{Prefix: prefix("::/0"), Source: prefix("10.0.0.0/8"), RouterID: idOne},
		route("::/0", RouterID{}, addrB),
		route("::/0", idOne, addr("10.0.0.1")),
		route("::/0", idOne, Group),
		&RouteRequest{Source: prefix("fd00::/8")},
		&SeqnoRequest{RouterID: idOne, HopCount: 1},
		&SeqnoRequest{Prefix: prefix("::/0"), HopCount: 1},
		&SeqnoRequest{Prefix: prefix("::/0"), RouterID: idOne},
		&Report{Heard: make([]Heard, MaxHeard+1)},
		&Padding{Length: -1},
		&Padding{Length: math.MaxInt},
	} {
		var e Encoder
		if add(&e, m) || !e.Empty() {
			t.Errorf("encoded %s", show(m))
		}
	}
}

func TestPaddingHasTheLengthAsked(t *testing.T) {
	for n := range 800 {
		packet := encode(t, &Padding{Length: n}, &Ack{Opaque: 1})
		got, bad := decode(t, packet)
		if len(packet) != headerLen+n+4 || len(got) != 1 || bad != 0 {
			t.Fatalf("padding of %d: %d bytes, messages %v, %d malformed", n, len(packet), got, bad)
		}
	}
}

// asReceived is what a Decoder makes of a message from addrA.
func asReceived(m Message) []string {
	switch m := m.(type) {
	case *Padding:
		return nil
	case *Update:
		if m.Prefix.IsValid() && !m.NextHop.IsValid() {
			resolved := *m
			resolved.NextHop = addrA
			return showAll(&resolved)
		}
	}
	return showAll(m)
}

// Messages go on being offered after a refusal, which must leave no trace in
// the packet or in the state that compression relies on.
func TestRoundTrip(t *testing.T) {
	var e Encoder
	for seed := range uint64(1500) {
		g := newGenerator(seed)
		size := 4 + g.IntN(700)
		e.Reset(size)
		var want []string
		for range 40 {
			if m := g.message(); add(&e, m) {
				want = append(want, asReceived(m)...)
			}
		}
		got, bad := decode(t, e.Bytes())
		if bad != 0 || e.Len() > size || e.Len() != len(e.Bytes()) {
			t.Fatalf("seed %d: %d malformed, %d bytes of %d", seed, bad, e.Len(), size)
		}
		sameLines(t, got, want)
	}
}

func TestAnEmptyPacketTakesAnyValidMessage(t *testing.T) {
	g := newGenerator(1)
	for range 5000 {
		if m := g.message(); !add(new(Encoder), m) {
			t.Fatalf("refused %s", show(m))
		}
	}
}

func TestRouterIDText(t *testing.T) {
	const text = "02:11:22:ff:fe:33:44:0a"
	var id RouterID
	if err := id.UnmarshalText([]byte(text)); err != nil || id != RouterID(unhex("021122fffe33440a")) {
		t.Fatalf("got %v, %v", id, err)
	}
	for _, bad := range []string{"", "02:11", text + ":00", text + "00", "2:11:22:ff:fe:33:44:0a", "zz" + text[2:]} {
		if id.UnmarshalText([]byte(bad)) == nil {
			t.Errorf("accepted %q", bad)
		}
	}
	if got, _ := id.MarshalText(); string(got) != text {
		t.Errorf("got %s", got)
	}
}
