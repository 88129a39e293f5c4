package beacon

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"math"
	"net/netip"
	"time"
)

// The limits and timers of RFC 8967.
const (
	maxIndexLen      = 32
	maxNonceLen      = 192
	challengeSpacing = 300 * time.Millisecond
	challengeTimeout = 30 * time.Second
	indexTimeout     = 5 * time.Minute
)

// Our own choices.
const (
	indexLen = 8
	nonceLen = 12
	pcTLVLen = tlvHeaderLen + 4 + indexLen
	// MaxKeys is the most keys that an interface can have. With that many, and
	// the longest challenge, a packet still fits the 1280 bytes of any IPv6 link.
	MaxKeys = 8
	// DefaultMaxPeers is the default of [AuthConfig.MaxPeers].
	DefaultMaxPeers = 1024
)

// AuthConfig is an interface's authentication settings.
type AuthConfig struct {
	// Keys all sign each packet sent, and any one of them admits a packet
	// received. With none, packets pass unchanged and unchecked.
	Keys []Key
	// AcceptUnsigned lets through the packets that fail, for whatever cause,
	// while keys are introduced on a live mesh. They are counted all the same,
	// and challenges go on, so that turning it off loses nothing.
	AcceptUnsigned bool
	// MaxPeers bounds the number of senders remembered. Zero is DefaultMaxPeers.
	MaxPeers int
}

// Refusal says why a packet failed authentication.
type Refusal string

// The refusals.
const (
	// RefusedMalformed is a packet whose framing is broken, or that is signed
	// and has no counter.
	RefusedMalformed Refusal = "malformed"
	RefusedUnsigned  Refusal = "unsigned"
	// RefusedWrongKey is a packet that was signed with none of our keys, or
	// changed on the way.
	RefusedWrongKey Refusal = "wrong key"
	// RefusedReplayed is a packet seen before, or too old to tell.
	RefusedReplayed Refusal = "replayed"
	// RefusedUnconfirmed is a signed packet whose sender has yet to answer a
	// challenge. One or two are normal when either side has just started. So is
	// a replay of what a router sent before it last started.
	RefusedUnconfirmed Refusal = "unconfirmed"
	// RefusedOverLimit is a signed packet from one sender more than MaxPeers.
	RefusedOverLimit Refusal = "too many peers"
)

// Verdict is the outcome of [Authenticator.Verify].
type Verdict struct {
	// Accept says that the packet is to be acted on.
	Accept bool
	// Refusal is empty if the packet passed. With AcceptUnsigned, it can be set
	// together with Accept.
	Refusal Refusal
	// Reply, unless nil, is a packet with a challenge, an answer to one, or
	// both. Sign it and send it to the sender at once, whatever Accept says. It
	// is valid until the next Verify.
	Reply []byte
}

// AuthCounters counts packets since an Authenticator was made.
type AuthCounters struct {
	// Verified counts the packets that passed.
	Verified uint64
	// These count the packets that failed, by Refusal.
	Malformed, Unsigned, WrongKey, Replayed, Unconfirmed, OverLimit uint64
	// Tolerated counts those of them that AcceptUnsigned let through.
	Tolerated uint64
	// Challenges and ChallengeReplies count what we sent.
	Challenges, ChallengeReplies uint64
}

// Authenticator signs and checks the packets of one interface, as RFC 8967 and
// RFC 9467 specify. The zero value has no keys. It does no I/O, and takes the
// time as a monotonic duration from any origin. It allocates only for a new
// sender, and only once that sender's MAC has been found right.
//
// It is not safe for concurrent use.
type Authenticator struct {
	signers        []signer
	acceptUnsigned bool
	maxPeers       int

	// index is drawn afresh whenever pc, the counter last sent, is zero.
	index [indexLen]byte
	pc    uint32

	peers    map[netip.Addr]*peer
	sweptAt  time.Duration
	counters AuthCounters

	reply  Encoder
	pseudo [2 * (16 + 2)]byte
	mac    [sha256.Size]byte
}

// Configure sets the keys and the mode. What is known of the neighbours stays,
// so that a change of keys costs no packet. After an error nothing has changed.
func (a *Authenticator) Configure(cfg AuthConfig) error {
	if len(cfg.Keys) > MaxKeys {
		return fmt.Errorf("%d keys on one interface: the limit is %d", len(cfg.Keys), MaxKeys)
	}
	signers := make([]signer, len(cfg.Keys))
	for i, key := range cfg.Keys {
		var err error
		if signers[i], err = newSigner(key); err != nil {
			return fmt.Errorf("key %d: %w", i+1, err)
		}
	}
	a.signers, a.acceptUnsigned, a.maxPeers = signers, cfg.AcceptUnsigned, cfg.MaxPeers
	if a.maxPeers <= 0 {
		a.maxPeers = DefaultMaxPeers
	}
	if len(signers) == 0 || a.peers == nil {
		// Without keys we do not follow counters, and could not tell later
		// which packets had been seen.
		a.peers = map[netip.Addr]*peer{}
	}
	return nil
}

// Overhead is the number of bytes that Sign adds to a packet.
func (a *Authenticator) Overhead() int {
	if len(a.signers) == 0 {
		return 0
	}
	n := pcTLVLen
	for _, s := range a.signers {
		n += tlvHeaderLen + s.size
	}
	return n
}

// Counters returns the counts so far.
func (a *Authenticator) Counters() AuthCounters { return a.counters }

// Sign appends to dst a signed copy of a packet from an [Encoder], and returns
// the result. It must then be sent from and to exactly the given addresses.
// What is not a Babel packet is copied unsigned.
func (a *Authenticator) Sign(dst, packet []byte, from, to netip.Addr) []byte {
	end, err := splitPacket(packet)
	if len(a.signers) == 0 || err != nil {
		return append(dst, packet...)
	}
	if a.pc == 0 || a.pc == math.MaxUint32 {
		rand.Read(a.index[:])
		a.pc = 0
	}
	a.pc++

	start := len(dst)
	dst = append(append(dst, packet[:end]...), tlvPC, pcTLVLen-tlvHeaderLen)
	dst = append(be.AppendUint32(dst, a.pc), a.index[:]...)
	signed := dst[start:]
	be.PutUint16(signed[2:], uint16(len(signed)-headerLen))
	pseudo := a.pseudoHeader(from, to)
	for _, s := range a.signers {
		dst = s.appendMAC(append(dst, tlvMAC, byte(s.size)), pseudo, signed)
	}
	return dst
}

// Verify checks a packet that came with the given source and destination
// addresses. One that is accepted can go to a [Decoder] as it is.
func (a *Authenticator) Verify(now time.Duration, packet []byte, from, to netip.Addr) Verdict {
	if len(a.signers) == 0 {
		return Verdict{Accept: true}
	}
	a.sweep(now)
	a.reply.Reset(defaultMaxSize)
	refusal := a.check(now, packet, from.WithZone(""), to)
	a.count(refusal)
	v := Verdict{Accept: refusal == "" || a.acceptUnsigned, Refusal: refusal}
	if !a.reply.Empty() {
		v.Reply = a.reply.Bytes()
	}
	return v
}

// check follows RFC 8967, section 4.3.
func (a *Authenticator) check(now time.Duration, packet []byte, from, to netip.Addr) Refusal {
	end, err := splitPacket(packet)
	if err != nil {
		return RefusedMalformed
	}
	if refusal := a.checkMAC(packet[:end], packet[end:], from, to); refusal != "" {
		return refusal
	}
	p := a.peers[from]
	found, ok := preparse(now, packet[headerLen:end], p)
	if !ok {
		return RefusedMalformed
	}
	if p == nil {
		if p = a.addPeer(now, from); p == nil {
			return RefusedOverLimit
		}
	}

	refusal := p.admit(now, found, to.IsMulticast())
	// A replayed request must not use up the answer that a real one needs.
	if found.request != nil && !to.IsMulticast() && refusal != RefusedReplayed && p.mayReply(now) {
		a.reply.raw(tlvChallengeReply, found.request)
		a.counters.ChallengeReplies++
	}
	if refusal == RefusedUnconfirmed {
		if nonce := p.newChallenge(now); nonce != nil {
			a.reply.raw(tlvChallengeRequest, nonce)
			a.counters.Challenges++
		}
	}
	return refusal
}

// checkMAC computes at most one MAC a key, however many the trailer holds.
func (a *Authenticator) checkMAC(signed, trailer []byte, from, to netip.Addr) Refusal {
	refusal := RefusedUnsigned
	for _, s := range a.signers {
		var want []byte
		for rest := trailer; len(rest) > 0; {
			kind, mac, after, ok := cutTLV(rest)
			if rest = after; !ok || kind != tlvMAC {
				continue
			}
			refusal = RefusedWrongKey
			if len(mac) != s.size {
				continue
			}
			if want == nil {
				want = s.appendMAC(a.mac[:0], a.pseudoHeader(from, to), signed)
			}
			if subtle.ConstantTimeCompare(mac, want) == 1 {
				return ""
			}
		}
	}
	return refusal
}

// authTLVs is what a packet's body says about authentication.
type authTLVs struct {
	pc    uint32
	index []byte
	// request is the nonce of the last Challenge Request, nil if there is none.
	request []byte
	// answered says that the packet holds the answer to a challenge of ours.
	answered bool
}

// preparse fails unless the body has a usable PC TLV. The peer may be nil.
func preparse(now time.Duration, body []byte, p *peer) (found authTLVs, ok bool) {
	var counter []byte
	for len(body) > 0 {
		kind, value, rest, whole := cutTLV(body)
		switch {
		case !whole:
			return found, false
		case kind == tlvPC && counter == nil:
			counter = value
		case kind == tlvChallengeRequest && len(value) <= maxNonceLen:
			found.request = value
		case kind == tlvChallengeReply && p != nil && p.awaits(now, value):
			found.answered = true
		}
		body = rest
	}
	if len(counter) < 4 || len(counter) > 4+maxIndexLen {
		return found, false
	}
	found.pc, found.index = be.Uint32(counter), counter[4:]
	return found, true
}

func (a *Authenticator) pseudoHeader(from, to netip.Addr) []byte {
	b := a.pseudo[:0]
	for _, addr := range [...]netip.Addr{from, to} {
		raw := addr.As16()
		b = be.AppendUint16(append(b, raw[len(raw)-addr.BitLen()/8:]...), Port)
	}
	return b
}

func (a *Authenticator) count(refusal Refusal) {
	c := &a.counters
	switch refusal {
	case "":
		c.Verified++
		return
	case RefusedMalformed:
		c.Malformed++
	case RefusedUnsigned:
		c.Unsigned++
	case RefusedWrongKey:
		c.WrongKey++
	case RefusedReplayed:
		c.Replayed++
	case RefusedUnconfirmed:
		c.Unconfirmed++
	case RefusedOverLimit:
		c.OverLimit++
	}
	if a.acceptUnsigned {
		c.Tolerated++
	}
}

// raw adds a TLV to a packet that is known to have room.
func (e *Encoder) raw(kind byte, body []byte) {
	start := e.open(kind)
	e.buf = append(e.buf, body...)
	e.close(start)
}
