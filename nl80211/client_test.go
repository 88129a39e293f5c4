package nl80211

import (
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"
)

func TestNoWirelessStack(t *testing.T) {
	if _, err := new(kernel).open(); !errors.Is(err, ErrUnavailable) {
		t.Errorf("got %v, want ErrUnavailable", err)
	}
}

func TestNotWireless(t *testing.T) {
	c, _ := connect(t, refusing(unix.ENODEV))
	for _, ifindex := range []int{1, 0, -1} {
		_, errInterface := c.Interface(ifindex)
		_, errStations := c.Stations(ifindex)
		_, errSurvey := c.Survey(ifindex)
		for i, err := range []error{errInterface, errStations, errSurvey, c.Leave(ifindex), c.SetMode(ifindex, ModeIBSS)} {
			if !errors.Is(err, ErrNotWireless) {
				t.Errorf("interface %d, call %d: got %v, want ErrNotWireless", ifindex, i, err)
			}
		}
	}
}

// counting describes its nth request as interface n, once release lets it.
func counting(calls *atomic.Uint32, release <-chan struct{}) driver {
	return func(uint8, []byte) ([][]byte, unix.Errno) {
		n := calls.Add(1)
		if release != nil {
			<-release
		}
		return [][]byte{u32(unix.NL80211_ATTR_IFINDEX, n)}, 0
	}
}

func TestStuckDriver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Uint32
		release := make(chan struct{})
		c, _ := connect(t, counting(&calls, release))
		for range 3 {
			if _, err := c.Interface(1); !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("got %v, want a deadline error", err)
			}
		}
		if calls.Load() != 1 {
			t.Errorf("%d requests piled up in the driver, want 1", calls.Load())
		}
		close(release)
		if ifi, err := c.Interface(1); err != nil || ifi.Index != 2 {
			t.Errorf("after recovery got answer %d, %v; want answer 2", ifi.Index, err)
		}
	})
}

func TestCloseDoesNotWaitForTheDriver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		defer close(release)
		c, _ := connect(t, counting(new(atomic.Uint32), release))
		go func() {
			synctest.Wait()
			c.Close()
		}()
		for range 2 {
			if _, err := c.Interface(1); !errors.Is(err, net.ErrClosed) {
				t.Errorf("got %v, want net.ErrClosed", err)
			}
		}
	})
}

func TestStaleAnswerIsPassedOver(t *testing.T) {
	c, k := connect(t, counting(new(atomic.Uint32), nil))
	k.overruns = 1
	if _, err := c.Interface(1); !errors.Is(err, unix.ENOBUFS) {
		t.Fatalf("got %v, want ENOBUFS", err)
	}
	if ifi, err := c.Interface(1); err != nil || ifi.Index != 2 {
		t.Errorf("got answer %d, %v; want answer 2", ifi.Index, err)
	}
}

func TestConcurrentCallsGetTheirOwnAnswers(t *testing.T) {
	c, _ := connect(t, func(_ uint8, attributes []byte) ([][]byte, unix.Errno) { return [][]byte{attributes}, 0 })
	var wg sync.WaitGroup
	for ifindex := 1; ifindex <= 20; ifindex++ {
		wg.Go(func() {
			if ifi, err := c.Interface(ifindex); err != nil || ifi.Index != ifindex {
				t.Errorf("asked for %d, got %d, %v", ifindex, ifi.Index, err)
			}
		})
	}
	wg.Wait()
}
