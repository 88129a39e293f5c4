package beacon

import (
	"bytes"
	"crypto/rand"
	"net/netip"
	"time"
)

const (
	// openChallenges is how many challenges to one peer can await an answer.
	// With just one, each would replace the last before its answer came, on a
	// link whose round trip is longer than challengeSpacing.
	openChallenges = 8
	// evictionTries bounds the work that a new sender causes in a full table.
	evictionTries = 16
	sweepInterval = 10 * time.Second
)

// peer is what an Authenticator knows of a sender whose MAC was right.
type peer struct {
	// The index is confirmed, and the windows mean something, until indexEnd.
	indexBytes         [maxIndexLen]byte
	indexLen           int
	indexEnd           time.Duration
	multicast, unicast window

	challenges [openChallenges]challenge // newest first
	// The earliest times for the next challenge, and the next answer to one.
	nextChallenge, nextReply time.Duration
}

type challenge struct {
	nonce [nonceLen]byte
	end   time.Duration
}

func newPeer(now time.Duration) *peer {
	p := &peer{indexEnd: now, nextChallenge: now, nextReply: now}
	p.closeChallenges(now)
	return p
}

func (p *peer) index() []byte { return p.indexBytes[:p.indexLen] }

func (p *peer) confirmed(now time.Duration) bool { return now < p.indexEnd }

// admit decides whether a packet with a right MAC is fresh.
func (p *peer) admit(now time.Duration, found authTLVs, multicast bool) Refusal {
	if found.answered {
		p.closeChallenges(now)
	}
	w := &p.unicast
	if multicast {
		w = &p.multicast
	}
	switch {
	case p.confirmed(now) && bytes.Equal(found.index, p.index()):
		// An answer under the index that we already follow does not rewind the
		// windows: held back for a while, it would reopen them to replays.
		if !w.admit(found.pc) {
			return RefusedReplayed
		}
	case found.answered:
		p.indexLen = copy(p.indexBytes[:], found.index)
		p.multicast, p.unicast = windowAt(found.pc), windowAt(found.pc)
	default:
		return RefusedUnconfirmed
	}
	p.indexEnd = now + indexTimeout
	return ""
}

// newChallenge returns a nonce to send, or nil if it is too soon for another.
func (p *peer) newChallenge(now time.Duration) []byte {
	if now < p.nextChallenge {
		return nil
	}
	p.nextChallenge = now + challengeSpacing
	copy(p.challenges[1:], p.challenges[:])
	c := &p.challenges[0]
	c.end = now + challengeTimeout
	rand.Read(c.nonce[:])
	return c.nonce[:]
}

func (p *peer) awaits(now time.Duration, nonce []byte) bool {
	for i := range p.challenges {
		if c := &p.challenges[i]; now < c.end && bytes.Equal(nonce, c.nonce[:]) {
			return true
		}
	}
	return false
}

func (p *peer) closeChallenges(now time.Duration) {
	for i := range p.challenges {
		p.challenges[i] = challenge{end: now}
	}
}

func (p *peer) mayReply(now time.Duration) bool {
	if now < p.nextReply {
		return false
	}
	p.nextReply = now + challengeSpacing
	return true
}

// addPeer returns nil if the table is full. A sender that has left a challenge
// unanswered may lose its place, so that replays of routers long gone cannot
// keep a live one out; a confirmed sender never does.
func (a *Authenticator) addPeer(now time.Duration, addr netip.Addr) *peer {
	tries := evictionTries
	for other, p := range a.peers {
		if tries--; tries < 0 || len(a.peers) < a.maxPeers {
			break
		}
		if !p.confirmed(now) && now >= p.nextChallenge && now >= p.nextReply {
			delete(a.peers, other)
		}
	}
	if len(a.peers) >= a.maxPeers {
		return nil
	}
	p := newPeer(now)
	a.peers[addr] = p
	return p
}

// sweep frees the peers of which nothing is worth remembering.
func (a *Authenticator) sweep(now time.Duration) {
	if (now - a.sweptAt).Abs() < sweepInterval {
		return
	}
	a.sweptAt = now
	for addr, p := range a.peers {
		if !p.confirmed(now) && now >= p.challenges[0].end {
			delete(a.peers, addr)
		}
	}
}

// Confirmed reports whether a neighbour has proved that it holds a key, and has
// sent a packet that passed within the last five minutes.
func (a *Authenticator) Confirmed(now time.Duration, neighbor netip.Addr) bool {
	p := a.peers[neighbor.WithZone("")]
	return p != nil && p.confirmed(now)
}
