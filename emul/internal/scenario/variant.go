package scenario

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// DefaultHello is the time between beacons of every daemon, so that rivals are
// compared on equal timers.
const DefaultHello = time.Second

var (
	daemons  = []Daemon{Meshrankd, Babeld, Bird, BatmanIV, BatmanV, NoDaemon}
	rankings = []string{"lpmadm", "saw", "metric"}
)

// Variant is a daemon with the settings that comparisons vary. It is written
// as "meshrankd", "meshrankd:saw" or "babeld:4s".
type Variant struct {
	Daemon  Daemon
	Ranking string
	Hello   time.Duration
}

// ParseVariant reads a variant as String writes it.
func ParseVariant(text string) (Variant, error) {
	parts := strings.Split(strings.ToLower(strings.TrimSpace(text)), ":")
	v := Variant{Daemon: Daemon(parts[0])}
	if !slices.Contains(daemons, v.Daemon) {
		return Variant{}, fmt.Errorf("unknown daemon %q: use one of %v", parts[0], daemons)
	}
	for _, part := range parts[1:] {
		hello, err := time.ParseDuration(part)
		switch {
		case err == nil && hello >= minHello && hello <= maxHello:
			v.Hello = hello
		case v.Daemon == Meshrankd && slices.Contains(rankings, part):
			v.Ranking = part
		default:
			return Variant{}, fmt.Errorf("%q: after the colon put a Hello interval from %v to %v or, for meshrankd, one of %v",
				text, minHello, maxHello, rankings)
		}
	}
	return v, nil
}

const (
	minHello = 100 * time.Millisecond
	maxHello = time.Minute
)

func (v Variant) String() string {
	text := string(v.Daemon)
	if v.Ranking != "" && v.Daemon == Meshrankd {
		text += ":" + v.Ranking
	}
	if v.Hello != 0 && v.Hello != DefaultHello && v.Daemon != NoDaemon {
		text += ":" + v.Hello.String()
	}
	return text
}

// Overrides are the command line's changes to a scenario.
type Overrides struct {
	// Seed, unless nil, replaces the file's.
	Seed *uint64
	// Variant, unless zero, runs on the nodes that do not name a daemon of
	// their own.
	Variant Variant
}
