package beacon_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/meshrank/meshrank/beacon"
)

func Example() {
	var e beacon.Encoder
	e.Hello(beacon.Hello{Seqno: 1, Interval: time.Second})
	e.Report(beacon.Report{HasQueue: true, Queue: 3})
	e.Update(beacon.Update{
		Prefix:   netip.MustParsePrefix("10.77.0.0/24"),
		RouterID: beacon.RouterID{2, 0, 0, 0, 0, 0, 0, 7},
		Metric:   256,
		Interval: 16 * time.Second,
	})

	var d beacon.Decoder
	if err := d.Reset(e.Bytes(), netip.MustParseAddr("fe80::1")); err != nil {
		log.Fatal(err)
	}
	for m := d.Next(); m != nil; m = d.Next() {
		switch m := m.(type) {
		case *beacon.Hello:
			fmt.Println("next Hello within", m.Interval)
		case *beacon.Report:
			fmt.Println(m.Queue, "packets queued")
		case *beacon.Update:
			fmt.Println(m.Prefix, "via", m.NextHop, "from", m.RouterID)
		}
	}
	// Output:
	// next Hello within 1s
	// 3 packets queued
	// 10.77.0.0/24 via fe80::1 from 02:00:00:00:00:00:00:07
}

// Two routers with the same key challenge each other once, and then trust each
// other's packets.
func ExampleAuthenticator() {
	key, err := beacon.NewKey(beacon.HMACSHA256, []byte("use 32 random bytes, not this"))
	if err != nil {
		log.Fatal(err)
	}
	type router struct {
		auth beacon.Authenticator
		addr netip.Addr
	}
	from, to := &router{addr: netip.MustParseAddr("fe80::1")}, &router{addr: netip.MustParseAddr("fe80::2")}
	for _, r := range []*router{from, to} {
		if err := r.auth.Configure(beacon.AuthConfig{Keys: []beacon.Key{key}}); err != nil {
			log.Fatal(err)
		}
	}

	var e beacon.Encoder
	e.Hello(beacon.Hello{Unicast: true, Interval: time.Second})
	for packet := e.Bytes(); packet != nil; from, to = to, from {
		signed := from.auth.Sign(nil, packet, from.addr, to.addr)
		verdict := to.auth.Verify(0, signed, from.addr, to.addr)
		fmt.Println(to.addr, "accepts:", verdict.Accept)
		packet = verdict.Reply
	}
	// Output:
	// fe80::2 accepts: false
	// fe80::1 accepts: false
	// fe80::2 accepts: true
	// fe80::1 accepts: true
}
