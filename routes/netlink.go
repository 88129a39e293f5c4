package routes

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// kernelTimeout bounds the wait for an answer from the kernel.
	kernelTimeout = 5 * time.Second
	// readSize holds any datagram of a dump or notification.
	readSize = 32 << 10
	// maxBatch keeps the answers to a batch within the socket's default
	// buffer even if the kernel refuses every request.
	maxBatch = 64
)

var errInterrupted = errors.New("the routing table changed while it was listed")

func align(n int) int { return (n + 3) &^ 3 }

func appendAttribute(b []byte, kind uint16, value []byte) []byte {
	b = binary.NativeEndian.AppendUint16(b, uint16(unix.SizeofRtAttr+len(value)))
	b = binary.NativeEndian.AppendUint16(b, kind)
	b = append(b, value...)
	return append(b, make([]byte, align(len(value))-len(value))...)
}

func appendNumber(b []byte, kind uint16, n uint32) []byte {
	var value [4]byte
	binary.NativeEndian.PutUint32(value[:], n)
	return appendAttribute(b, kind, value[:])
}

// appendAddr appends nothing for the zero Addr.
func appendAddr(b []byte, kind uint16, addr netip.Addr) []byte {
	if !addr.IsValid() {
		return b
	}
	value := addr.As16()
	return appendAttribute(b, kind, value[16-addr.BitLen()/8:])
}

func number(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(value)
}

func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofRtAttr {
			n := int(binary.NativeEndian.Uint16(b))
			if n < unix.SizeofRtAttr || n > len(b) || !yield(binary.NativeEndian.Uint16(b[2:]), b[unix.SizeofRtAttr:n]) {
				return
			}
			b = b[min(align(n), len(b)):]
		}
	}
}

type message struct {
	kind, flags uint16
	seq         uint32
	body        []byte
}

func messages(b []byte) iter.Seq[message] {
	return func(yield func(message) bool) {
		for len(b) >= unix.NLMSG_HDRLEN {
			n := int(binary.NativeEndian.Uint32(b))
			if n < unix.NLMSG_HDRLEN || n > len(b) {
				return
			}
			e := binary.NativeEndian
			if !yield(message{e.Uint16(b[4:]), e.Uint16(b[6:]), e.Uint32(b[8:]), b[unix.NLMSG_HDRLEN:n]}) {
				return
			}
			b = b[min(align(n), len(b)):]
		}
	}
}

// err returns the error in an acknowledgment or at the end of a dump, with the
// kernel's own explanation if it gives one.
func (m message) err() error {
	code := unix.Errno(-int32(number(m.body)))
	if code == 0 {
		return nil
	}
	const capped = unix.NLM_F_CAPPED | unix.NLM_F_ACK_TLVS
	if m.kind == unix.NLMSG_ERROR && m.flags&capped == capped && len(m.body) > unix.SizeofNlMsgerr {
		for kind, value := range attributes(m.body[unix.SizeofNlMsgerr:]) {
			if kind == unix.NLMSGERR_ATTR_MSG {
				return fmt.Errorf("%s: %w", unix.ByteSliceToString(value), code)
			}
		}
	}
	return code
}

// openNetlink returns a routing socket that belongs to groups, a bit mask, and
// its port.
func openNetlink(flags int, groups uint32) (fd int, port uint32, err error) {
	fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|flags, unix.NETLINK_ROUTE)
	if err != nil {
		return -1, 0, os.NewSyscallError("open netlink socket", err)
	}
	var local unix.Sockaddr
	if err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err == nil {
		local, err = unix.Getsockname(fd)
	}
	if err != nil {
		unix.Close(fd)
		return -1, 0, os.NewSyscallError("bind netlink socket", err)
	}
	return fd, local.(*unix.SockaddrNetlink).Pid, nil
}

// conn sends route requests in batches.
type conn struct {
	fd      int
	port    uint32
	seq     uint32
	in, out []byte
	// queued counts the requests in out, and last is where the last begins.
	queued, last int
}

func dial() (*conn, error) {
	fd, port, err := openNetlink(0, 0)
	if err != nil {
		return nil, err
	}
	timeout := unix.NsecToTimeval(int64(kernelTimeout))
	if err := unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout); err != nil {
		unix.Close(fd)
		return nil, os.NewSyscallError("set netlink timeout", err)
	}
	// Old kernels lack these, and then give errors without an explanation.
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1)
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_EXT_ACK, 1)
	return &conn{fd: fd, port: port, in: make([]byte, readSize)}, nil
}

func (c *conn) close() { unix.Close(c.fd) }

// begin starts a request, whose body the caller appends to c.out before end.
func (c *conn) begin(kind, flags uint16) {
	c.seq++
	c.queued++
	c.last = len(c.out)
	e := binary.NativeEndian
	c.out = e.AppendUint16(e.AppendUint16(e.AppendUint32(c.out, 0), kind), flags|unix.NLM_F_REQUEST)
	c.out = e.AppendUint32(e.AppendUint32(c.out, c.seq), 0)
}

func (c *conn) end() {
	binary.NativeEndian.PutUint32(c.out[c.last:], uint32(len(c.out)-c.last))
}

func (c *conn) queue(kind, flags uint16, d Destination, f form) {
	c.begin(kind, flags)
	c.out = appendRoute(c.out, d, f, kind == unix.RTM_DELROUTE)
	c.end()
}

// exchange sends what is queued and passes each answer, with the index of its
// request, to handle until that returns true.
func (c *conn) exchange(handle func(request int, m message) (done bool)) error {
	out, count := c.out, uint32(c.queued)
	c.out, c.queued = c.out[:0], 0
	if _, err := unix.Write(c.fd, out); err != nil {
		return os.NewSyscallError("write to netlink", err)
	}
	for {
		n, err := unix.Read(c.fd, c.in)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil {
			return os.NewSyscallError("read from netlink", err)
		}
		for m := range messages(c.in[:n]) {
			// Answers to an exchange that failed may still be waiting.
			if age := c.seq - m.seq; age < count && handle(int(count-1-age), m) {
				return nil
			}
		}
	}
}

// commit sends the queued requests and stores each one's outcome in results.
// Only failures and the last request are acknowledged.
func (c *conn) commit(results []error) error {
	clear(results)
	flags := c.out[c.last+6:]
	binary.NativeEndian.PutUint16(flags, binary.NativeEndian.Uint16(flags)|unix.NLM_F_ACK)
	return c.exchange(func(request int, m message) bool {
		results[request] = m.err()
		return request == len(results)-1
	})
}

// list visits every route. After errInterrupted some may have been missed or
// seen twice.
func (c *conn) list(visit func(kernelRoute)) error {
	var outcome error
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		c.begin(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
		c.out = append(append(c.out, family), make([]byte, unix.SizeofRtMsg-1)...)
		c.end()
		var refusal error
		err := c.exchange(func(_ int, m message) bool {
			if m.flags&unix.NLM_F_DUMP_INTR != 0 {
				outcome = errInterrupted
			}
			if m.kind != unix.RTM_NEWROUTE {
				refusal = m.err()
				return true
			}
			if r, ok := parseRoute(m.body); ok {
				visit(r)
			}
			return false
		})
		if err = errors.Join(err, refusal); err != nil {
			return fmt.Errorf("list routes: %w", err)
		}
	}
	return outcome
}
