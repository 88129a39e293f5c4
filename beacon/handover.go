package beacon

import (
	"errors"
	"math"
	"net/netip"
	"time"
)

const (
	handoverVersion = 1
	// handoverGap is skipped by the counter on Resume, to clear any packets that
	// the old process signed after it had called Suspend.
	handoverGap = 1 << 16

	handoverHeadLen = 1 + indexLen + 4
	// A peer is its address, two counters, the seconds left to its index, and
	// the length of the index, which follows.
	handoverPeerLen = 16 + 4 + 4 + 2 + 1
)

var errHandover = errors.New("authentication state is damaged or from another version")

// Suspend returns what another process needs to carry on this interface without
// a round of challenges, which would cost each side its first packets. It holds
// no secret. Verify must not be called afterwards.
func (a *Authenticator) Suspend(now time.Duration) []byte {
	b := be.AppendUint32(append([]byte{handoverVersion}, a.index[:]...), a.pc)
	for addr, p := range a.peers {
		if !p.confirmed(now) {
			continue
		}
		raw := addr.As16()
		b = be.AppendUint32(append(b, raw[:]...), p.multicast.highest)
		b = be.AppendUint32(b, p.unicast.highest)
		b = be.AppendUint16(b, uint16((p.indexEnd-now)/time.Second))
		b = append(append(b, byte(p.indexLen)), p.index()...)
	}
	return b
}

// Resume takes up the state that Suspend returned the given time ago. Call it
// after Configure and before the first packet. After an error nothing has
// changed, and challenges will do the job.
//
// A state must be resumed only once: destroy the stored copy first. A second use
// would accept packets again, and send counters that neighbours have seen.
func (a *Authenticator) Resume(now time.Duration, state []byte, away time.Duration) error {
	if len(state) < handoverHeadLen || state[0] != handoverVersion {
		return errHandover
	}
	if away < 0 {
		return errors.New("authentication state is from the future")
	}
	peers := map[netip.Addr]*peer{}
	for b := state[handoverHeadLen:]; len(b) > 0; {
		if len(b) < handoverPeerLen {
			return errHandover
		}
		fixed, rest := b[:handoverPeerLen], b[handoverPeerLen:]
		n := int(fixed[26])
		if n > maxIndexLen || n > len(rest) {
			return errHandover
		}
		left := min(time.Duration(be.Uint16(fixed[24:]))*time.Second, indexTimeout) - away
		if left > 0 && len(a.signers) > 0 && len(peers) < a.maxPeers {
			p := newPeer(now)
			p.multicast, p.unicast = windowAt(be.Uint32(fixed[16:])), windowAt(be.Uint32(fixed[20:]))
			p.indexEnd, p.indexLen = now+left, copy(p.indexBytes[:], rest[:n])
			peers[netip.AddrFrom16([16]byte(fixed)).Unmap()] = p
		}
		b = rest[n:]
	}
	a.peers = peers
	if pc := be.Uint32(state[1+indexLen:]); pc != 0 && pc < math.MaxUint32-handoverGap {
		a.index, a.pc = [indexLen]byte(state[1:]), pc+handoverGap
	}
	return nil
}
