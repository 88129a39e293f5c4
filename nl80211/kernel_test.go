package nl80211

import (
	"encoding/binary"
	"iter"
	"os"
	"slices"
	"testing"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// attr encodes an attribute in the machine's byte order, as the kernel does.
func attr(kind uint16, data ...[]byte) []byte {
	body := slices.Concat(data...)
	b := binary.NativeEndian.AppendUint16(nil, uint16(4+len(body)))
	b = binary.NativeEndian.AppendUint16(b, kind)
	return slices.Concat(b, body, make([]byte, -len(body)&3))
}

func nested(kind uint16, data ...[]byte) []byte { return attr(kind|netlink.Nested, data...) }
func u8(kind uint16, v uint8) []byte            { return attr(kind, []byte{v}) }
func dBm(kind uint16, v int8) []byte            { return u8(kind, uint8(v)) }
func u16(kind, v uint16) []byte                 { return attr(kind, binary.NativeEndian.AppendUint16(nil, v)) }
func u32(kind uint16, v uint32) []byte          { return attr(kind, binary.NativeEndian.AppendUint32(nil, v)) }
func u64(kind uint16, v uint64) []byte          { return attr(kind, binary.NativeEndian.AppendUint64(nil, v)) }

// A driver answers one nl80211 request with messages, or with an errno.
type driver func(command uint8, attributes []byte) ([][]byte, unix.Errno)

// kernel is a netlink.Socket that frames a driver's answers as Linux does. Like
// Linux, it runs the driver inside Send.
type kernel struct {
	netlink.Socket
	driver driver
	queue  [][]netlink.Message
	// overruns is how many reads fail and leave their datagram queued.
	overruns int
}

const familyID = 28

func (k *kernel) Close() error { return nil }

func (k *kernel) Send(m netlink.Message) error {
	command, attributes := m.Data[0], m.Data[4:]
	answers, errno := [][]byte{u16(unix.CTRL_ATTR_FAMILY_ID, familyID)}, unix.Errno(0)
	switch {
	case k.driver == nil:
		errno = unix.ENOENT
	case m.Header.Type == familyID:
		answers, errno = k.driver(command, attributes)
	}
	var datagram []netlink.Message
	add := func(kind netlink.HeaderType, flags netlink.HeaderFlags, data []byte) {
		datagram = append(datagram, netlink.Message{
			Header: netlink.Header{Type: kind, Flags: flags, Sequence: m.Header.Sequence, PID: m.Header.PID}, Data: data})
	}
	status := binary.NativeEndian.AppendUint32(nil, -uint32(errno))
	switch {
	case m.Header.Flags&netlink.Dump != 0:
		for _, answer := range answers {
			add(m.Header.Type, netlink.Multi, slices.Concat(m.Data[:4], answer))
		}
		add(netlink.Done, netlink.Multi, status)
	case errno != 0 || m.Header.Flags&netlink.Acknowledge != 0:
		add(netlink.Error, 0, status)
	default:
		add(m.Header.Type, 0, slices.Concat(m.Data[:4], answers[0]))
	}
	k.queue = append(k.queue, datagram)
	return nil
}

func (k *kernel) ReceiveIter() iter.Seq2[netlink.Message, error] {
	return func(yield func(netlink.Message, error) bool) {
		if k.overruns > 0 {
			k.overruns--
			yield(netlink.Message{}, os.NewSyscallError("recvmsg", unix.ENOBUFS))
			return
		}
		datagram := k.queue[0]
		k.queue = k.queue[1:]
		for _, m := range datagram {
			if !yield(m, nil) {
				return
			}
		}
	}
}

func (k *kernel) open() (*Client, error) { return newClient(genetlink.NewConn(netlink.NewConn(k, 1))) }

func connect(t *testing.T, d driver) (*Client, *kernel) {
	t.Helper()
	k := &kernel{driver: d}
	c, err := k.open()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c, k
}

// answering is a driver that knows some commands, and refuses the others.
func answering(answers map[uint8][][]byte) driver {
	return func(command uint8, _ []byte) ([][]byte, unix.Errno) {
		if messages, ok := answers[command]; ok {
			return messages, 0
		}
		return nil, unix.EOPNOTSUPP
	}
}

func refusing(errno unix.Errno) driver {
	return func(uint8, []byte) ([][]byte, unix.Errno) { return nil, errno }
}
