// Package nl80211 reads what a Linux radio knows of its neighbours and its
// channel, and joins it to an IBSS (ad-hoc) or 802.11s network.
//
// Drivers differ in what they report, so every reading is an [Optional]: absent
// is never shown as zero. Reading needs no privileges. Changing a radio needs
// CAP_NET_ADMIN.
package nl80211

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

var (
	// ErrUnavailable means that the kernel has no wireless stack, or has not
	// loaded it yet.
	ErrUnavailable = errors.New("the kernel has no wireless stack (nl80211)")
	// ErrNotWireless means that no radio has an interface with that index.
	ErrNotWireless = errors.New("not a wireless interface")
)

const (
	// callTimeout lies above the three seconds for which a working ath10k can
	// block.
	callTimeout = 5 * time.Second
	// replyTimeout frees the socket if the kernel never answers.
	replyTimeout = time.Minute
)

// Optional is a reading that a driver may not give.
type Optional[T any] struct {
	Value T
	Known bool
}

func known[T any](v T) Optional[T] { return Optional[T]{v, true} }

// Client talks to the radios of the network namespace in which it was opened.
//
// It is safe for concurrent use, and sends one request at a time. A request
// that takes more than five seconds fails with [os.ErrDeadlineExceeded]. Give
// each radio its own Client to keep one stuck driver from delaying the others.
type Client struct {
	conn    *genetlink.Conn
	family  genetlink.Family
	timeout time.Duration
	// turn holds a token while a request is in the kernel.
	turn      chan struct{}
	closed    chan struct{}
	closeOnce sync.Once
}

// Open connects to the kernel's wireless stack.
func Open() (*Client, error) {
	conn, err := genetlink.Dial(nil)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return nil, ErrUnavailable
	}
	if err != nil {
		return nil, fmt.Errorf("open a generic netlink socket: %w", err)
	}
	// This only adds the kernel's own words to errors; old kernels lack it.
	_ = conn.SetOption(netlink.ExtendedAcknowledge, true)
	return newClient(conn)
}

func newClient(conn *genetlink.Conn) (*Client, error) {
	_ = conn.SetDeadline(time.Now().Add(callTimeout))
	family, err := conn.GetFamily(unix.NL80211_GENL_NAME)
	if err != nil {
		conn.Close()
		if errors.Is(err, os.ErrNotExist) {
			return nil, ErrUnavailable
		}
		return nil, fmt.Errorf("look up nl80211: %w", err)
	}
	return &Client{
		conn:    conn,
		family:  family,
		timeout: callTimeout,
		turn:    make(chan struct{}, 1),
		closed:  make(chan struct{}),
	}, nil
}

// Close releases the socket, and makes calls in progress fail with
// [net.ErrClosed]. It does not wait for a stuck driver.
func (c *Client) Close() error {
	var err error
	c.closeOnce.Do(func() {
		close(c.closed)
		select {
		case c.turn <- struct{}{}:
			err = c.conn.Close()
		default:
			go c.conn.Close()
		}
	})
	return err
}

type encoder = netlink.AttributeEncoder

// change sends a command whose only answer is an acknowledgment.
func (c *Client) change(command uint8, ifindex int, attributes func(*encoder)) error {
	_, err := c.call(command, netlink.Acknowledge, ifindex, attributes)
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("%w (this needs CAP_NET_ADMIN)", err)
	}
	return err
}

// call makes a request about an interface. The kernel runs the driver inside
// our system call, where no socket deadline reaches it, so the request has a
// goroutine that the caller can leave behind. There is at most one.
func (c *Client) call(command uint8, flags netlink.HeaderFlags, ifindex int, attributes func(*encoder)) ([]genetlink.Message, error) {
	if ifindex <= 0 || ifindex != int(int32(ifindex)) {
		return nil, ErrNotWireless
	}
	ae := netlink.NewAttributeEncoder()
	ae.Uint32(unix.NL80211_ATTR_IFINDEX, uint32(ifindex))
	if attributes != nil {
		attributes(ae)
	}
	data, err := ae.Encode()
	if err != nil {
		return nil, err
	}
	request := genetlink.Message{Header: genetlink.Header{Command: command, Version: c.family.Version}, Data: data}

	deadline := time.NewTimer(c.timeout)
	defer deadline.Stop()
	type answer struct {
		messages []genetlink.Message
		err      error
	}
	done := make(chan answer, 1)
	for turn := c.turn; ; {
		select {
		case turn <- struct{}{}:
			turn = nil
			go func() {
				messages, err := c.exchange(request, flags)
				<-c.turn
				done <- answer{messages, err}
			}()
		case a := <-done:
			if errors.Is(a.err, unix.ENODEV) {
				return nil, ErrNotWireless
			}
			return a.messages, a.err
		case <-deadline.C:
			return nil, fmt.Errorf("the driver did not answer in %v: %w", c.timeout, os.ErrDeadlineExceeded)
		case <-c.closed:
			return nil, net.ErrClosed
		}
	}
}

// exchange sends a request and reads its answer, passing over what is left of
// the answers to requests that failed half-way.
func (c *Client) exchange(request genetlink.Message, flags netlink.HeaderFlags) ([]genetlink.Message, error) {
	_ = c.conn.SetDeadline(time.Now().Add(replyTimeout))
	sent, err := c.conn.Send(request, c.family.ID, netlink.Request|flags)
	if err != nil {
		return nil, err
	}
	for {
		messages, raw, err := c.conn.Receive()
		if refusal, ok := errors.AsType[*netlink.OpError](err); ok {
			switch {
			case refusal.Sequence != 0 && refusal.Sequence != sent.Header.Sequence:
				continue
			case refusal.Message != "":
				return nil, fmt.Errorf("%s: %w", refusal.Message, refusal.Err)
			}
			return nil, refusal.Err
		}
		if err != nil || len(raw) == 0 || raw[0].Header.Sequence == sent.Header.Sequence {
			return messages, err
		}
	}
}
