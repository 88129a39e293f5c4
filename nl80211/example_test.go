package nl80211_test

import (
	"fmt"
	"log"
	"net"

	"github.com/meshrank/meshrank/nl80211"
)

// This prints the signal-to-noise ratio of each neighbour, where the driver
// gives what that takes.
func Example() {
	ifi, err := net.InterfaceByName("wlan0")
	if err != nil {
		log.Fatal(err)
	}
	client, err := nl80211.Open()
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	survey, err := client.Survey(ifi.Index)
	if err != nil {
		log.Fatal(err)
	}
	stations, err := client.Stations(ifi.Index)
	if err != nil {
		log.Fatal(err)
	}
	for _, s := range stations {
		if s.SignalDBm.Known && survey.NoiseDBm.Known {
			fmt.Println(s.MAC, s.SignalDBm.Value-survey.NoiseDBm.Value, "dB")
		} else {
			fmt.Println(s.MAC, "unknown")
		}
	}
}
