package daemon

import (
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	sd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/meshrank/meshrank/internal/textfile"
)

// statusGap is the least time between two status lines.
const statusGap = time.Second

// systemd talks to the service manager, if there is one.
type systemd struct {
	// messages is nil without a manager. An empty message ends the sender.
	messages chan string
	sent     chan struct{}
	// watchdog is the time between signs of life; zero if none are wanted.
	watchdog time.Duration

	// The rest belongs to the loop.
	feedAt, statusAt time.Duration
	// stale says that status may no longer be true.
	stale  bool
	status string
}

func newSystemd() *systemd {
	s := &systemd{}
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return s
	}
	if limit, err := sd.SdWatchdogEnabled(false); err == nil {
		s.watchdog = limit / 3
	}
	s.messages, s.sent = make(chan string, 32), make(chan struct{})
	go func() {
		defer close(s.sent)
		for message := range s.messages {
			if message == "" {
				return
			}
			_, _ = sd.SdNotify(false, message) // The manager acts on what it misses.
		}
	}()
	return s
}

// send never waits for the manager.
func (s *systemd) send(message string) {
	select {
	case s.messages <- message:
	default:
	}
}

func (s *systemd) close() {
	if s.messages == nil {
		return
	}
	s.send("")
	select {
	case <-s.sent:
	case <-time.After(time.Second):
	}
}

// tendSystemd feeds the watchdog, which thus proves that the loop turns, and
// renews the status line. It returns when it is next due.
func (d *daemon) tendSystemd(now time.Duration) time.Duration {
	s, next := d.systemd, time.Duration(math.MaxInt64)
	if s.messages == nil {
		return next
	}
	if s.watchdog > 0 {
		if now >= s.feedAt {
			s.send(sd.SdNotifyWatchdog)
			s.feedAt = now + s.watchdog
		}
		next = s.feedAt
	}
	if s.stale && now >= s.statusAt {
		if line := d.statusLine(); line != s.status {
			s.send("STATUS=" + line)
			s.status = line
		}
		s.stale, s.statusAt = false, now+statusGap
	}
	if s.stale {
		next = min(next, s.statusAt)
	}
	return next
}

func (d *daemon) statusLine() string {
	summary := d.router.Summary(d.now())
	parts := []string{fmt.Sprintf("%s, %s on %s",
		count(summary.Reachable, "neighbor"), count(summary.Selected, "route"), count(len(summary.Links), "interface"))}
	for _, name := range slices.Sorted(maps.Keys(d.waiting)) {
		parts = append(parts, fmt.Sprintf("waiting for %s (%s)", name, d.waiting[name]))
	}
	if n := d.table.Stats().Refused; n > 0 {
		parts = append(parts, count(n, "route")+" refused by the kernel")
	}
	if d.reloadError != "" {
		parts = append(parts, "last reload refused")
	}
	return textfile.Printable(strings.Join(parts, "; "))
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
