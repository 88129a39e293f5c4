package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// MinPayload is the size of a flow's smallest packet: its sequence number.
const MinPayload = 8

// Traffic describes a stream of UDP packets at a steady rate.
type Traffic struct {
	From, To            *Namespace
	Source, Destination netip.Addr
	Interval            time.Duration
	// Size is that of the payload, in bytes.
	Size int
	// Start is when the first packet is due; zero is now.
	Start time.Time
	// Count ends the stream after so many packets; zero lets it run until Stop.
	Count int
}

// A Packet is the fate of one packet of a flow.
type Packet struct {
	// Sent is counted from the flow's start.
	Sent     time.Duration
	Delay    time.Duration
	Received bool
}

// A Flow is traffic that is being sent and counted.
//
// The kernel stamps each packet as it arrives, so the flow can collect them in
// batches. That keeps its wake-ups few, and its own scheduling out of the delays.
type Flow struct {
	traffic          Traffic
	sender, receiver int
	destination      unix.Sockaddr
	payload, control []byte
	stop             chan time.Duration
	done             chan struct{}

	mu    sync.Mutex
	tally Tally
}

// A Tally is the account of a flow. A packet that the sender's kernel refused,
// for want of a route or of room, counts as sent and lost.
type Tally struct {
	Sent, Received, Duplicates int
	// Lag is the longest that a packet was sent after its time.
	Lag     time.Duration
	Packets []Packet
}

// StartFlow starts sending. The caller must call Stop.
func StartFlow(t Traffic) (*Flow, error) {
	if t.Interval <= 0 {
		return nil, errors.New("a flow needs an interval between its packets")
	}
	f := &Flow{
		traffic: t, sender: -1, receiver: -1,
		payload: make([]byte, max(t.Size, MinPayload)), control: make([]byte, 64),
		stop: make(chan time.Duration), done: make(chan struct{}),
	}
	if err := f.open(); err != nil {
		f.close()
		return nil, fmt.Errorf("open a flow from %s to %s: %w", t.Source, t.Destination, err)
	}
	if t.Start.IsZero() {
		f.traffic.Start = time.Now()
	}
	go f.run()
	return f, nil
}

func (f *Flow) open() (err error) {
	if f.sender, err = bindUDP(f.traffic.From, f.traffic.Source); err != nil {
		return err
	}
	if f.receiver, err = bindUDP(f.traffic.To, f.traffic.Destination); err != nil {
		return err
	}
	if f.destination, err = unix.Getsockname(f.receiver); err != nil {
		return err
	}
	return errors.Join(growReceiveBuffer(f.receiver), unix.SetsockoptInt(f.receiver, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1))
}

func (f *Flow) close() {
	unix.Close(f.sender)
	unix.Close(f.receiver)
}

func bindUDP(ns *Namespace, addr netip.Addr) (int, error) {
	family, local := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: addr.As16()})
	if addr.Is4() {
		family, local = unix.AF_INET, &unix.SockaddrInet4{Addr: addr.As4()}
	}
	fd, err := ns.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return -1, err
	}
	// A mesh can be wider than the usual 64 hops.
	if addr.Is4() {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, 255)
	} else {
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, 255)
	}
	return fd, errors.Join(err, unix.Bind(fd, local))
}

// growReceiveBuffer makes room for a burst. Without real privilege the machine's
// net.core.rmem_max is the limit.
func growReceiveBuffer(fd int) error {
	const size = 8 << 20
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size)
}

// receiveTime finds the kernel's stamp in the control data of a socket that
// asked for SO_TIMESTAMPNS and nothing else.
func receiveTime(control []byte) time.Time {
	var stamp unix.Timespec
	if len(control) < unix.CmsgLen(int(unsafe.Sizeof(stamp))) {
		return time.Now()
	}
	stamp = *(*unix.Timespec)(unsafe.Pointer(&control[unix.CmsgLen(0)]))
	return time.Unix(stamp.Unix())
}

func (f *Flow) run() {
	const (
		batch = 32 // packets, which the smallest receive buffer holds
		poll  = 100 * time.Millisecond
	)
	defer close(f.done)
	defer f.close()
	t := f.traffic
	timer := time.NewTimer(0)
	defer timer.Stop()
	var collected time.Duration
	for sent := 0; ; {
		select {
		case linger := <-f.stop:
			f.drain(linger)
			return
		case <-timer.C:
		}
		more := func() bool { return t.Count == 0 || sent < t.Count }
		now := time.Since(t.Start)
		for n := 0; n < batch && more() && time.Duration(sent)*t.Interval <= now; n++ {
			f.send(sent)
			if sent++; sent%batch == 0 {
				f.collect()
			}
		}
		if now-collected >= poll {
			f.collect()
			collected = now
		}
		wait := poll
		if more() {
			wait = min(wait, time.Duration(sent)*t.Interval-time.Since(t.Start))
		}
		timer.Reset(wait)
	}
}

func (f *Flow) send(seqno int) {
	binary.BigEndian.PutUint64(f.payload, uint64(seqno))
	now := time.Since(f.traffic.Start)
	_ = unix.Sendto(f.sender, f.payload, 0, f.destination) // A refusal is a loss.
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tally.Sent++
	f.tally.Lag = max(f.tally.Lag, now-time.Duration(seqno)*f.traffic.Interval)
	f.tally.Packets = append(f.tally.Packets, Packet{Sent: now})
}

func (f *Flow) collect() {
	f.mu.Lock()
	defer f.mu.Unlock()
	var head [MinPayload]byte
	for {
		n, controlLen, _, _, err := unix.Recvmsg(f.receiver, head[:], f.control, 0)
		if err != nil {
			return
		}
		seqno := binary.BigEndian.Uint64(head[:])
		if n < len(head) || seqno >= uint64(len(f.tally.Packets)) {
			continue
		}
		packet := &f.tally.Packets[seqno]
		if packet.Received {
			f.tally.Duplicates++
			continue
		}
		packet.Received = true
		packet.Delay = max(0, receiveTime(f.control[:controlLen]).Sub(f.traffic.Start)-packet.Sent)
		f.tally.Received++
	}
}

func (f *Flow) drain(linger time.Duration) {
	for deadline := time.Now().Add(linger); ; time.Sleep(20 * time.Millisecond) {
		f.collect()
		if sent, received := f.Counts(); sent == received || !time.Now().Before(deadline) {
			return
		}
	}
}

// Counts returns how many packets have been sent and received so far. The
// second number can be a tenth of a second behind.
func (f *Flow) Counts() (sent, received int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.tally.Sent, f.tally.Received
}

// Stop stops sending, waits up to linger for packets that are under way, and
// returns the account. It may be called again.
func (f *Flow) Stop(linger time.Duration) Tally {
	select {
	case f.stop <- linger:
	case <-f.done:
	}
	<-f.done
	return f.tally
}

// Lost returns the number of packets that did not arrive.
func (t Tally) Lost() int { return t.Sent - t.Received }

// LongestOutage returns the longest time from sending a packet that was lost to
// sending the next one that arrived, or the last of all.
func (t Tally) LongestOutage() time.Duration {
	var longest time.Duration
	firstLost := -1
	for i, p := range t.Packets {
		if firstLost < 0 && !p.Received {
			firstLost = i
		}
		if firstLost >= 0 {
			longest = max(longest, p.Sent-t.Packets[firstLost].Sent)
		}
		if p.Received {
			firstLost = -1
		}
	}
	return longest
}
