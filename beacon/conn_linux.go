package beacon

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// MaxDatagram is a size of buffer that holds any packet.
const MaxDatagram = 1 << 16

const (
	// receiveBuffer holds the full tables of several neighbours at once.
	receiveBuffer = 1 << 20
	// sendBuffer is shared by all interfaces. It is large so that packets stuck
	// behind one dead neighbour or slow link leave room for the rest.
	sendBuffer = 2 << 20
	// networkControl is DSCP CS6, which Wi-Fi sends ahead of ordinary traffic.
	networkControl = 0xc0
	// Queueing priorities: the first needs CAP_NET_ADMIN.
	priorityControl, priorityInteractive = 7, 6
)

var (
	// ErrPortInUse is returned by Listen when the network namespace already has
	// a Babel router.
	ErrPortInUse = errors.New("UDP port 6696 is in use: another Babel daemon runs in this network namespace")
	// ErrWouldBlock is returned by Send when the socket's buffer is full. The
	// packet is dropped.
	ErrWouldBlock = errors.New("send buffer is full")
)

// Datagram is a packet received.
type Datagram struct {
	// Interface is the index of the interface that it came in on.
	Interface int
	// From is a link-local address. To is Group or a link-local address of ours.
	From, To netip.Addr
	// Payload lies in the buffer given to Receive.
	Payload []byte
}

// ConnCounters counts the datagrams that never came out of Receive.
type ConnCounters struct {
	// Refused had a wrong source port, an address that is not link-local, or
	// more bytes than the buffer.
	Refused uint64
	// Overrun were dropped by the kernel, mostly for want of room. It reports
	// them with the next datagram.
	Overrun uint64
}

// Conn is Babel's UDP socket, one for all interfaces. Its methods may be called
// concurrently, though Receive and Poll take turns. Sending and receiving do not
// allocate.
type Conn struct {
	file             *os.File
	raw              syscall.RawConn
	closed           atomic.Bool
	in, out          transfer
	refused, overrun atomic.Uint64
}

// transfer holds the arguments of recvmsg or sendmsg. Package net would allocate
// them, and look up an interface's name for every link-local address.
type transfer struct {
	sync.Mutex
	header  unix.Msghdr
	data    unix.Iovec
	peer    unix.RawSockaddrInet6
	control [8]uint64 // of this type for its alignment
	n       int
	errno   syscall.Errno
	// The callbacks for the RawConn are made once, since each is an allocation.
	attempt func(fd uintptr)
	await   func(fd uintptr) (done bool)
}

// Listen opens the socket in the calling thread's network namespace.
func Listen() (*Conn, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_UDP)
	if err != nil {
		return nil, fmt.Errorf("open a UDP socket (Babel needs IPv6 in the kernel): %w", err)
	}
	if err := prepareSocket(fd); err != nil {
		unix.Close(fd)
		return nil, err
	}
	c := &Conn{file: os.NewFile(uintptr(fd), "babel")}
	if c.raw, err = c.file.SyscallConn(); err != nil {
		c.file.Close()
		return nil, err
	}
	c.in.prepare(unix.SYS_RECVMSG)
	c.out.prepare(unix.SYS_SENDMSG)
	return c, nil
}

func prepareSocket(fd int) error {
	for _, o := range []struct {
		name          string
		option, value int
	}{
		{"IPV6_V6ONLY", unix.IPV6_V6ONLY, 1},
		{"IPV6_RECVPKTINFO", unix.IPV6_RECVPKTINFO, 1},
		{"IPV6_MULTICAST_LOOP", unix.IPV6_MULTICAST_LOOP, 0},
		{"IPV6_MULTICAST_HOPS", unix.IPV6_MULTICAST_HOPS, 1},
		{"IPV6_UNICAST_HOPS", unix.IPV6_UNICAST_HOPS, 1},
		{"IPV6_TCLASS", unix.IPV6_TCLASS, networkControl},
	} {
		if err := unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, o.option, o.value); err != nil {
			return fmt.Errorf("set %s on the Babel socket: %w", o.name, err)
		}
	}
	// The protocol works without these. Each has a lesser form that needs no privilege.
	try := func(option, value int) bool { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, value) == nil }
	_ = try(unix.SO_RCVBUFFORCE, receiveBuffer) || try(unix.SO_RCVBUF, receiveBuffer)
	_ = try(unix.SO_SNDBUFFORCE, sendBuffer) || try(unix.SO_SNDBUF, sendBuffer)
	_ = try(unix.SO_PRIORITY, priorityControl) || try(unix.SO_PRIORITY, priorityInteractive)
	try(unix.SO_RXQ_OVFL, 1)

	// No SO_REUSEADDR: two routers on the port would steal each other's unicast.
	switch err := unix.Bind(fd, &unix.SockaddrInet6{Port: Port}); {
	case errors.Is(err, unix.EADDRINUSE):
		return ErrPortInUse
	case err != nil:
		return fmt.Errorf("bind UDP port %d: %w", Port, err)
	}
	return nil
}

// Join starts receiving multicast on an interface. Joining again renews the
// membership, which the kernel loses when an interface leaves the namespace and
// returns, or its MTU drops below 1280.
func (c *Conn) Join(index int) error {
	err := c.membership(unix.IPV6_JOIN_GROUP, index)
	if errors.Is(err, unix.EADDRINUSE) {
		if err = c.membership(unix.IPV6_LEAVE_GROUP, index); err == nil {
			err = c.membership(unix.IPV6_JOIN_GROUP, index)
		}
	}
	if errors.Is(err, unix.ENOMEM) {
		err = fmt.Errorf("%w (for this many interfaces, raise net.core.optmem_max)", err)
	}
	if err != nil {
		return fmt.Errorf("join %v on interface %d: %w", Group, index, err)
	}
	return nil
}

// Leave undoes Join, if there is anything to undo. Call it for an interface that
// has been deleted too, or the socket keeps paying for it.
func (c *Conn) Leave(index int) error {
	if err := c.membership(unix.IPV6_LEAVE_GROUP, index); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) {
		return fmt.Errorf("leave %v on interface %d: %w", Group, index, err)
	}
	return nil
}

func (c *Conn) membership(option, index int) (err error) {
	if index <= 0 {
		return unix.ENODEV // to the kernel, zero means any interface
	}
	request := unix.IPv6Mreq{Multiaddr: Group.As16(), Interface: uint32(index)}
	if failed := c.raw.Control(func(fd uintptr) {
		err = unix.SetsockoptIPv6Mreq(int(fd), unix.IPPROTO_IPV6, option, &request)
	}); failed != nil {
		return c.explain(failed)
	}
	return err
}

// Send transmits a packet on an interface, from one of its link-local addresses
// to a neighbour's or to [Group]. With the zero value for from, the kernel
// chooses, which will not do for a signed packet.
//
// It never waits. Errors from the kernel come as a bare syscall.Errno.
func (c *Conn) Send(index int, from, to netip.Addr, packet []byte) error {
	if index <= 0 {
		return unix.ENODEV
	}
	if !onLink(to.WithZone("")) {
		return fmt.Errorf("send to %v: Babel goes only to link-local addresses and %v", to, Group)
	}
	t := &c.out
	t.Lock()
	defer t.Unlock()

	t.peer = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: to.As16(), Scope_id: uint32(index)}
	be.PutUint16(t.port(), Port)
	control := (*unix.Cmsghdr)(unsafe.Pointer(&t.control))
	control.Level, control.Type = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
	control.SetLen(unix.CmsgLen(unix.SizeofInet6Pktinfo))
	info := (*unix.Inet6Pktinfo)(unsafe.Add(unsafe.Pointer(&t.control), unix.CmsgLen(0)))
	info.Addr, info.Ifindex = from.As16(), uint32(index)
	t.point(packet, unix.CmsgSpace(unix.SizeofInet6Pktinfo))

	switch err := c.raw.Control(t.attempt); {
	case err != nil:
		return c.explain(err)
	case t.errno == unix.EAGAIN:
		return ErrWouldBlock
	case t.errno != 0:
		return t.errno
	}
	return nil
}

// Receive waits for a packet and reads it into buf. It passes over those that
// RFC 8966, section 4, tells a router to ignore. After Close it returns
// net.ErrClosed.
func (c *Conn) Receive(buf []byte) (Datagram, error) {
	for {
		if d, ok, err := c.receive(buf, true); ok || err != nil {
			return d, err
		}
		// A flood of refused packets must not keep a lone processor from other
		// goroutines. The ordinary system call wakes the runtime's monitor,
		// which polls the network for them.
		_, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0)
		runtime.Gosched()
	}
}

// Poll is Receive that does not wait, and pays no heed to the deadline. It
// reports false if no packet is waiting, or the first one had to be passed over.
func (c *Conn) Poll(buf []byte) (d Datagram, ok bool, err error) { return c.receive(buf, false) }

func (c *Conn) receive(buf []byte, wait bool) (d Datagram, ok bool, err error) {
	t := &c.in
	t.Lock()
	defer t.Unlock()
	t.point(buf, len(t.controlBytes()))
	if wait {
		err = c.raw.Read(t.await)
	} else {
		err = c.raw.Control(t.attempt)
	}
	switch {
	case err != nil:
		return Datagram{}, false, c.explain(err)
	case t.errno == unix.EAGAIN:
		return Datagram{}, false, nil
	case t.errno != 0:
		return Datagram{}, false, fmt.Errorf("receive a Babel packet: %w", t.errno)
	}
	d = Datagram{From: netip.AddrFrom16(t.peer.Addr), Payload: buf[:t.n]}
	c.readControl(t.controlBytes()[:t.header.Controllen], &d)
	if be.Uint16(t.port()) != Port || !linkLocal(d.From) || !onLink(d.To) || t.header.Flags&unix.MSG_TRUNC != 0 {
		c.refused.Add(1)
		return Datagram{}, false, nil
	}
	return d, true, nil
}

func (c *Conn) readControl(b []byte, d *Datagram) {
	for len(b) >= unix.CmsgLen(0) {
		h := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
		n := int(h.Len) - unix.CmsgLen(0)
		if n <= 0 || int(h.Len) > len(b) {
			return
		}
		switch data := unsafe.Pointer(&b[unix.CmsgLen(0)]); {
		case h.Level == unix.IPPROTO_IPV6 && h.Type == unix.IPV6_PKTINFO && n >= unix.SizeofInet6Pktinfo:
			info := (*unix.Inet6Pktinfo)(data)
			d.Interface, d.To = int(info.Ifindex), netip.AddrFrom16(info.Addr)
		case h.Level == unix.SOL_SOCKET && h.Type == unix.SO_RXQ_OVFL && n >= 4:
			// The kernel's count has 32 bits, and wraps.
			c.overrun.Add(uint64(*(*uint32)(data) - uint32(c.overrun.Load())))
		}
		b = b[min(unix.CmsgSpace(n), len(b)):]
	}
}

// SetReadDeadline makes Receive fail with os.ErrDeadlineExceeded from the given
// time on. The zero value means never.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.explain(c.file.SetReadDeadline(t)) }

// Counters returns the counts so far.
func (c *Conn) Counters() ConnCounters {
	return ConnCounters{Refused: c.refused.Load(), Overrun: c.overrun.Load()}
}

// Close frees the port, and ends a Receive in progress.
func (c *Conn) Close() error {
	c.closed.Store(true)
	return c.file.Close()
}

// explain replaces the poller's unexported error for a closed file.
func (c *Conn) explain(err error) error {
	if err != nil && c.closed.Load() {
		return net.ErrClosed
	}
	return err
}

func linkLocal(addr netip.Addr) bool { return addr.IsLinkLocalUnicast() && !addr.Unmap().Is4() }

func onLink(addr netip.Addr) bool { return addr == Group || linkLocal(addr) }

func (t *transfer) port() []byte { return (*[2]byte)(unsafe.Pointer(&t.peer.Port))[:] }

func (t *transfer) controlBytes() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&t.control)), unsafe.Sizeof(t.control))
}

// point aims the header at the data, the peer's address and the control messages.
func (t *transfer) point(data []byte, controlLen int) {
	t.data.Base = unsafe.SliceData(data)
	t.data.SetLen(len(data))
	t.header = unix.Msghdr{
		Name: (*byte)(unsafe.Pointer(&t.peer)), Namelen: unix.SizeofSockaddrInet6,
		Iov: &t.data, Iovlen: 1,
		Control: (*byte)(unsafe.Pointer(&t.control)),
	}
	t.header.SetControllen(controlLen)
}

// prepare makes the callbacks. The socket does not block, so the scheduler need
// not be told of the call; telling it wakes a thread of the runtime each time.
func (t *transfer) prepare(trap uintptr) {
	t.attempt = func(fd uintptr) {
		n, _, errno := unix.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&t.header)), 0)
		t.n, t.errno = int(n), errno
	}
	t.await = func(fd uintptr) bool {
		t.attempt(fd)
		return t.errno != unix.EAGAIN
	}
}
