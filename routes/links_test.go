package routes

import (
	"errors"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/meshrank/meshrank/internal/testenv"
)

func TestLinks(t *testing.T) {
	network(t)
	ip(t, "link set dev b down")
	ip(t, "addr add 10.0.0.1/24 dev a")
	ip(t, "addr add fd00::1/64 dev a") // stays tentative without carrier
	l := link(t, "a")
	has := func(list []Address, prefix string) bool {
		return slices.Contains(list, Address{Prefix: netip.MustParsePrefix(prefix)})
	}
	if l.Kind != "veth" || !l.Up || l.Carrier || !l.Ethernet || l.MTU != 1500 || !has(l.Addresses, "10.0.0.1/24") {
		t.Errorf("link = %+v", l)
	}
	if !has(l.Tentative, "fd00::1/64") {
		t.Errorf("tentative addresses = %v", l.Tentative)
	}
}

func TestWatchAndListForeignRoutes(t *testing.T) {
	a := network(t)
	wanted := func(f Foreign) bool { return f.Prefix == netip.MustParsePrefix("10.0.0.0/8") }
	var seen atomic.Int32
	w, err := Watch(func(f Foreign) bool {
		if wanted(f) {
			seen.Add(1)
		}
		return wanted(f)
	}, func() {})
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	ip(t, "route add 10.0.0.0/8 dev a proto 77 metric 9")
	ip(t, "route add 10.0.0.0/8 dev a proto static table 7")
	ip(t, "route add 11.0.0.0/8 dev a")
	if w.events.catchUp(); seen.Load() != 1 {
		t.Errorf("told of %d routes, want the foreign one alone", seen.Load())
	}
	got, err := reader(t).Routes(wanted)
	for i := range got {
		got[i].LinkDown = false // Carrier comes a moment after the link is up.
	}
	if want := []Foreign{{Destination: to("10.0.0.0/8"), Table: 7, Protocol: 4, Interface: a}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("routes = %v, %v; want %v", got, err, want)
	}
}

func TestResolveFindsAnIdleNeighbor(t *testing.T) {
	a := network(t)
	ip(t, "link set dev b address 02:00:00:00:00:0b")
	ip(t, "addr add fe80::a/64 dev a nodad")
	ip(t, "addr add fe80::b/64 dev b nodad")
	r, neighbor := reader(t), netip.MustParseAddr("fe80::b")
	eventually(t, "02:00:00:00:00:0b", func() string {
		known, err := r.Neighbors(a)
		if err = errors.Join(err, r.Resolve(a, neighbor)); err != nil {
			t.Fatal(err)
		}
		return known[neighbor].String()
	})
}

func TestBacklog(t *testing.T) {
	a := network(t)
	ip(t, "addr add 10.0.0.1/24 dev a")
	ip(t, "neigh add 10.0.0.2 lladdr 02:00:00:00:00:02 dev a")
	tc := exec.Command(testenv.Command(t, "tc"), "qdisc", "add", "dev", "a", "root", "tbf", "rate", "1kbit", "burst", "1600", "limit", "100000")
	if out, err := tc.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	conn, err := net.Dial("udp", "10.0.0.2:9")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	for range 20 {
		if _, err := conn.Write(make([]byte, 1400)); err != nil {
			t.Fatal(err)
		}
	}
	// One fits the burst, and the kernel adds a few packets of its own.
	if n, ok, err := reader(t).Backlog(a); err != nil || !ok || n < 18 || n > 30 {
		t.Errorf("backlog = %d, %v; want about 19", n, err)
	}
}

func TestLock(t *testing.T) {
	network(t)
	first, err := Lock()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Lock(); !errors.Is(err, ErrLocked) {
		t.Errorf("second lock: %v, want ErrLocked", err)
	}
	first.Close()
	again, err := Lock()
	if err != nil {
		t.Fatal(err)
	}
	again.Close()
}
