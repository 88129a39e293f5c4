package daemon

import (
	"net/netip"
	"testing"
	"time"

	"github.com/meshrank/meshrank/internal/router"
)

func TestTriageDropsOnlyTheExcessOfAFlood(t *testing.T) {
	address := func(i int) netip.Addr {
		return netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 14: byte(i >> 8), 15: byte(i)})
	}
	quiet, loud := sender{"mesh0", address(0), false}, sender{"mesh0", address(1), true}
	neighbors := func(time.Duration) []router.NeighborView {
		return []router.NeighborView{{Interface: "mesh0", Address: quiet.address}, {Interface: "mesh0", Address: loud.address}}
	}
	const flood, quota = 5000, interfaceQuota / 3
	var tr triage
	expect := func(what string, now time.Duration, overrun uint64, count, want int, send func(i int) (from sender, genuine bool)) {
		t.Helper()
		got := 0
		for i := range count {
			if from, genuine := send(i); !tr.active(now, overrun) || tr.admits(now, from, neighbors) {
				if got++; genuine {
					tr.charge(from)
				}
			}
		}
		if got != want {
			t.Errorf("%s: %d of %d packets admitted, want %d", what, got, count, want)
		}
	}
	fromLoud := func(int) (sender, bool) { return loud, true }
	expect("no overflow yet", 0, 0, flood, flood, fromLoud)
	expect("a flood", 0, 1, flood, quota, fromLoud)
	expect("strangers", 0, 1, flood, quota, func(i int) (sender, bool) { return sender{"mesh0", address(2 + i), false}, true })
	expect("forgeries", 0, 1, flood, flood, func(int) (sender, bool) { return quiet, false })
	expect("a quiet neighbour", 0, 1, 20, 20, func(int) (sender, bool) { return quiet, true })
	expect("the loud one's beacons", 0, 1, 20, 20, func(int) (sender, bool) { return sender{"mesh0", loud.address, false}, true })
	expect("a flood that is kept up with", 0, 1, flood, flood, func(int) (sender, bool) { tr.backlog = 0; return loud, true })
	expect("the next second", time.Second, 1, flood, quota, fromLoud)
	expect("after the overflows", triageTime, 1, flood, flood, fromLoud)
	if want := uint64(3 * (flood - quota)); tr.dropped != want {
		t.Errorf("%d packets are counted as dropped, want %d", tr.dropped, want)
	}
}
