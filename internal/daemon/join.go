package daemon

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/meshrank/meshrank/internal/config"
	"github.com/meshrank/meshrank/nl80211"
)

// joinGap is the time between attempts to join a network.
const joinGap = 3 * time.Second

// joiner is what a radio remembers of its attempts to join.
type joiner struct {
	// wanted is the network last asked for, and zero at first.
	wanted config.Join
	// settled says that the radio has been in it. From then on an interface
	// that is down stays so, as someone has taken it down on purpose.
	settled bool
	// force asks for a join even if the radio seems to be in the network: the
	// kernel does not give back all of its settings.
	force   bool
	retryAt time.Time
	err     error
}

// keepJoined puts the radio in its configured network, unless it is there. It
// returns why the latest attempt failed.
func (r *radio) keepJoined(now time.Time, p *plan, info nl80211.Interface) error {
	j, want := &r.joiner, p.settings.Join
	if want == nil {
		*j = joiner{}
		return nil
	}
	if *want != j.wanted {
		// At the start a radio that is in place is left so, and loses no packet.
		*j = joiner{wanted: *want, force: j.wanted != config.Join{}}
	}
	switch {
	case !j.force && inNetwork(info, want):
		j.settled, j.err = true, nil
	case j.settled && !p.link.Up:
		j.err = nil
	case !now.Before(j.retryAt):
		if j.err = r.join(p.radio, info, want); j.err != nil {
			j.err = fmt.Errorf("join %s %q on %d MHz: %w", want.Mode, want.Name, want.FrequencyMHz, j.err)
			j.retryAt = now.Add(joinGap)
			break
		}
		j.force, j.retryAt = false, now.Add(joinGap)
		r.log.Info("joined", "interface", p.link.Name, "mode", string(want.Mode), "network", want.Name, "frequency_mhz", want.FrequencyMHz)
	}
	return j.err
}

func radioMode(j *config.Join) nl80211.Mode {
	if j.Mode == config.Mesh {
		return nl80211.ModeMesh
	}
	return nl80211.ModeIBSS
}

func inNetwork(info nl80211.Interface, want *config.Join) bool {
	// An IBSS has no frequency while it looks for its cell.
	if info.Mode != radioMode(want) || info.FrequencyMHz.Known && info.FrequencyMHz.Value != want.FrequencyMHz {
		return false
	}
	if want.Mode == config.Mesh {
		return info.MeshForwarding.Known && !info.MeshForwarding.Value
	}
	return info.Network == want.Name
}

func (r *radio) join(index int, info nl80211.Interface, want *config.Join) error {
	if mode := radioMode(want); info.Mode != mode {
		r.joiner.settled = false
		if err := r.links.SetUp(index, false); err != nil {
			return fmt.Errorf("take the interface down: %w", err)
		}
		if err := r.driver.SetMode(index, mode); err != nil {
			return errors.Join(err, r.links.SetUp(index, true))
		}
	}
	if err := r.links.SetUp(index, true); err != nil {
		return fmt.Errorf("bring the interface up: %w", err)
	}
	network, join := want.Network(), r.driver.JoinIBSS
	if want.Mode == config.Mesh {
		join = r.driver.JoinMesh
	}
	err := join(index, network)
	if errors.Is(err, syscall.EALREADY) {
		if err = r.driver.Leave(index); err == nil {
			err = join(index, network)
		}
	}
	return err
}
