package daemon

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/meshrank/meshrank/beacon"
)

// listen opens the Babel socket. Any user may bind its port, so a refusal says
// who has.
func listen() (*beacon.Conn, error) {
	conn, err := beacon.Listen()
	if !errors.Is(err, beacon.ErrPortInUse) {
		return conn, err
	}
	sockets, _ := os.ReadFile("/proc/self/net/udp6") // Without it, the plain error will do.
	for line := range strings.Lines(string(sockets)) {
		// The second field is the local address, and the eighth the owner.
		if f := strings.Fields(line); len(f) > 7 && strings.HasSuffix(f[1], fmt.Sprintf(":%04X", beacon.Port)) {
			return nil, fmt.Errorf("UDP port %d is in use by a program of user %s, perhaps another Babel daemon; "+
				"\"ss -ulpn sport = %[1]d\" names it", beacon.Port, f[7])
		}
	}
	return nil, err
}
