package routes_test

import (
	"log"
	"net/netip"
	"time"

	"github.com/meshrank/meshrank/routes"
)

// This example changes the routing table, so it is compiled but not run.
func ExampleTable() {
	news := make(chan struct{}, 1)
	table, err := routes.Open(routes.Options{Table: 254, Priority: 4077}, 15*time.Second, func() {
		select {
		case news <- struct{}{}:
		default:
		}
	})
	if err != nil {
		log.Fatal(err)
	}
	defer table.Close()

	lan := routes.Destination{Prefix: netip.MustParsePrefix("192.0.2.0/24")}
	table.Set(lan, routes.Hop{Interface: 2, Via: netip.MustParseAddr("fe80::1")})

	select {
	case <-news:
		for _, r := range table.Results() {
			log.Println(r.Prefix, r.Err)
		}
	case <-time.After(time.Minute):
	}
}
