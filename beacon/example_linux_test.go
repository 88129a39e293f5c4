package beacon_test

import (
	"fmt"
	"log"
	"net"

	"github.com/meshrank/meshrank/beacon"
)

// List the routes that are advertised on a link.
func ExampleConn() {
	link, err := net.InterfaceByName("mesh0")
	if err != nil {
		log.Fatal(err)
	}
	conn, err := beacon.Listen()
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	if err := conn.Join(link.Index); err != nil {
		log.Fatal(err)
	}

	var d beacon.Decoder
	buf := make([]byte, beacon.MaxDatagram)
	for {
		packet, err := conn.Receive(buf)
		if err != nil {
			log.Fatal(err)
		}
		if d.Reset(packet.Payload, packet.From) != nil {
			continue
		}
		for m := d.Next(); m != nil; m = d.Next() {
			if u, ok := m.(*beacon.Update); ok {
				fmt.Println(packet.From, u.Prefix, u.Metric)
			}
		}
	}
}
