package beacon

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/meshrank/meshrank/internal/testenv"
)

var global = addr("fd00::a")

// loop is a Conn at both ends of a veth pair: addrA, addrC and global are on
// interface a, and addrB is on b.
type loop struct {
	*Conn
	a, b int
	buf  []byte
}

// newLoop moves the test's thread into a namespace of its own. The thread stays
// locked, and so ends with the test.
func newLoop(t *testing.T) *loop {
	t.Helper()
	runtime.LockOSThread()
	testenv.Need(t, unix.Unshare(unix.CLONE_NEWNET) == nil, "the right to make a network namespace")
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "a"}, PeerName: "b"}))
	l := &loop{a: raise(t, "a", addrA, addrC, global), b: raise(t, "b", addrB), buf: make([]byte, MaxDatagram)}
	var err error
	l.Conn, err = Listen()
	must(t, err)
	t.Cleanup(func() { l.Close() })
	must(t, l.Join(l.b))
	l.settle(t)
	return l
}

func linkNamed(t *testing.T, name string) netlink.Link {
	t.Helper()
	link, err := netlink.LinkByName(name)
	must(t, err)
	return link
}

func raise(t *testing.T, name string, addrs ...netip.Addr) (index int) {
	t.Helper()
	link := linkNamed(t, name)
	must(t, netlink.LinkSetUp(link))
	for _, a := range addrs {
		must(t, netlink.AddrReplace(link, &netlink.Addr{IPNet: &net.IPNet{IP: a.AsSlice(), Mask: net.CIDRMask(64, 128)}, Flags: unix.IFA_F_NODAD}))
	}
	return link.Attrs().Index
}

// settle waits until the pair carries packets, which takes the kernel a moment.
func (l *loop) settle(t *testing.T) {
	t.Helper()
	for _, to := range []netip.Addr{Group, addrB} {
		for end := time.Now().Add(time.Minute); l.Send(l.a, addrA, to, nil) != nil || !l.arrives(to); {
			if time.Now().After(end) {
				t.Fatalf("nothing sent to %v arrives", to)
			}
		}
	}
	must(t, l.SetReadDeadline(time.Now().Add(time.Minute)))
	must(t, l.Send(l.a, addrA, addrB, []byte("last")))
	for d := (Datagram{}); len(d.Payload) == 0; {
		var err error
		d, err = l.Receive(l.buf)
		must(t, err)
	}
}

func (l *loop) arrives(to netip.Addr) bool {
	_ = l.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
	d, err := l.Receive(l.buf)
	return err == nil && d.To == to
}

func (l *loop) expect(t *testing.T, from, to netip.Addr, payload []byte) {
	t.Helper()
	d, err := l.Receive(l.buf)
	if err != nil || d.Interface != l.b || d.From != from || d.To != to || !bytes.Equal(d.Payload, payload) {
		t.Fatalf("got %+v, %v; want %x from %v to %v on %d", d, err, payload, from, to, l.b)
	}
}

func TestConnCarriesAddressesWithoutAllocating(t *testing.T) {
	l := newLoop(t)
	must(t, l.Join(l.a)) // our own multicast must not come back on a
	if n := testing.AllocsPerRun(20, func() {
		for _, from := range [...]netip.Addr{addrA, addrC} {
			for _, to := range [...]netip.Addr{Group, addrB} {
				must(t, l.Send(l.a, from, to, helloPacket))
				l.expect(t, from, to, helloPacket)
			}
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestConnMarksItsPackets(t *testing.T) {
	l := newLoop(t)
	protocol := be.AppendUint16(nil, unix.ETH_P_IPV6)
	tap, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, int(binary.NativeEndian.Uint16(protocol)))
	must(t, err)
	defer unix.Close(tap)
	must(t, unix.SetsockoptTimeval(tap, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 60}))
	for _, to := range []netip.Addr{Group, addrB} {
		must(t, l.Send(l.a, addrA, to, helloPacket))
		ip := make([]byte, 1500)
		for ip[6] != unix.IPPROTO_UDP {
			if _, err := unix.Read(tap, ip); !errors.Is(err, unix.EINTR) {
				must(t, err)
			}
		}
		if class, hops := be.Uint16(ip)>>4&0xff, ip[7]; class != 0xc0 || hops != 1 {
			t.Errorf("to %v: traffic class %#x, hop limit %d", to, class, hops)
		}
	}
}

func TestConnRefusesWhatIsNotBabel(t *testing.T) {
	l := newLoop(t)
	other, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM, 0)
	must(t, err)
	defer unix.Close(other)
	must(t, unix.Sendto(other, helloPacket, 0, &unix.SockaddrInet6{Addr: addrB.As16(), Port: Port, ZoneId: uint32(l.a)}))
	must(t, l.Send(l.a, global, Group, helloPacket))
	must(t, l.Send(l.a, addrA, Group, make([]byte, 101)))
	l.buf = l.buf[:100]
	for end := time.Now().Add(time.Minute); l.Counters().Refused < 3; time.Sleep(time.Millisecond) {
		if d, ok, err := l.Poll(l.buf); ok || err != nil || time.Now().After(end) {
			t.Fatalf("got %+v, %v after %d refusals", d, err, l.Counters().Refused)
		}
	}
	must(t, l.Send(l.a, addrA, Group, helloPacket))
	l.expect(t, addrA, Group, helloPacket)

	if l.Send(l.a, addrA, global, helloPacket) == nil || l.Send(0, addrA, Group, helloPacket) == nil || l.Join(0) == nil {
		t.Error("took a global destination, or no interface")
	}
	if _, err := Listen(); !errors.Is(err, ErrPortInUse) {
		t.Errorf("a second Listen: %v", err)
	}
}

func TestConnMembership(t *testing.T) {
	l := newLoop(t)
	must(t, l.Leave(l.b))
	must(t, l.Leave(l.b))
	must(t, l.Send(l.a, addrA, Group, helloPacket))
	if l.arrives(Group) {
		t.Error("multicast arrives after Leave")
	}

	// Below 1280 an interface loses all its IPv6 state, behind the socket's back.
	must(t, l.Join(l.b))
	must(t, netlink.LinkSetMTU(linkNamed(t, "b"), 1000))
	must(t, netlink.LinkSetMTU(linkNamed(t, "b"), 1500))
	raise(t, "b", addrB)
	must(t, l.Join(l.b))
	l.settle(t)

	must(t, netlink.LinkDel(linkNamed(t, "b")))
	must(t, l.Leave(l.b))
	if l.Join(l.b) == nil || l.Send(l.a, addrA, Group, helloPacket) == nil {
		t.Error("a deleted interface still works")
	}
}

func TestSendDoesNotWaitForAStuckLink(t *testing.T) {
	l := newLoop(t)
	must(t, netlink.QdiscAdd(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: l.a, Parent: netlink.HANDLE_ROOT},
		Rate:       1000, Buffer: netlink.Xmittime(1000, 2000), Limit: 1 << 30,
	}))
	var err error
	for i := 0; i < 100_000 && err == nil; i++ {
		err = l.Send(l.a, addrA, Group, l.buf[:1400])
	}
	if !errors.Is(err, ErrWouldBlock) {
		t.Errorf("got %v", err)
	}
}

func TestConnCountsOverruns(t *testing.T) {
	l := newLoop(t)
	for range 5000 {
		must(t, l.Send(l.a, addrA, Group, l.buf[:1400]))
	}
	received := 0
	for ; l.Counters().Overrun == 0; received++ {
		must(t, l.Send(l.a, addrA, Group, helloPacket))
		_, err := l.Receive(l.buf)
		must(t, err)
	}
	if received < 50 {
		t.Errorf("the buffer held only %d packets", received)
	}
}

func TestReceiveEnds(t *testing.T) {
	l := newLoop(t)
	must(t, l.SetReadDeadline(time.Now()))
	if _, err := l.Receive(l.buf); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("past the deadline: %v", err)
	}
	must(t, l.SetReadDeadline(time.Time{}))
	time.AfterFunc(10*time.Millisecond, func() { l.Close() })
	if _, err := l.Receive(l.buf); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Receive after Close: %v", err)
	}
	if err := l.Send(l.a, addrA, Group, nil); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Send after Close: %v", err)
	}
}
