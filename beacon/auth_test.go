package beacon

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func testKey(algorithm Algorithm, secret string) Key {
	k, err := NewKey(algorithm, []byte(secret))
	if err != nil {
		panic(err)
	}
	return k
}

var (
	keyOne      = testKey(HMACSHA256, "the first secret")
	keyTwo      = testKey(BLAKE2s128, "the second secret")
	helloPacket = frame(unhex("04 06 0000 0001 0064"))
)

func newAuthenticator(t testing.TB, keys ...Key) *Authenticator {
	t.Helper()
	a := new(Authenticator)
	must(t, a.Configure(AuthConfig{Keys: keys}))
	return a
}

// station is an Authenticator with an address.
type station struct {
	*Authenticator
	addr netip.Addr
}

// sent is a packet as an eavesdropper sees it.
type sent struct {
	packet   []byte
	from, to netip.Addr
}

func (s station) send(packet []byte, to netip.Addr) sent {
	return sent{s.Sign(nil, packet, s.addr, to), s.addr, to}
}

func (s station) hello() sent { return s.send(helloPacket, Group) }

// expect has the station verify a packet, and returns its signed reply, if any.
func (s station) expect(t testing.TB, now time.Duration, p sent, want Refusal) sent {
	t.Helper()
	v := s.Verify(now, p.packet, p.from, p.to)
	if v.Refusal != want || v.Accept != (want == "" || s.acceptUnsigned) {
		t.Fatalf("at %v: got %+v, want refusal %q", now, v, want)
	}
	if v.Reply == nil {
		return sent{}
	}
	return s.send(v.Reply, p.from)
}

// meet takes two strangers through their challenges.
func meet(t testing.TB, now time.Duration, a, b station) {
	t.Helper()
	challenge := b.expect(t, now, a.hello(), RefusedUnconfirmed)
	answerAndChallenge := a.expect(t, now, challenge, RefusedUnconfirmed)
	answer := b.expect(t, now, answerAndChallenge, "")
	if more := a.expect(t, now, answer, ""); more.packet != nil {
		t.Fatal("the exchange does not end")
	}
}

func strangers(t testing.TB, keys ...Key) (a, b station) {
	return station{newAuthenticator(t, keys...), addrA}, station{newAuthenticator(t, keys...), addrB}
}

func acquaintances(t testing.TB) (a, b station) {
	a, b = strangers(t, keyOne)
	meet(t, 0, a, b)
	return a, b
}

func TestEachAlgorithm(t *testing.T) {
	for algorithm, overhead := range map[Algorithm]int{HMACSHA256: 48, BLAKE2s128: 32, BLAKE2s256: 48} {
		a, b := strangers(t, testKey(algorithm, "secret"))
		meet(t, 0, a, b)
		p := a.hello()
		b.expect(t, 0, p, "")
		if grown := len(p.packet) - len(helloPacket); grown != overhead || a.Overhead() != overhead {
			t.Errorf("%s: %d bytes added, Overhead %d, want %d", algorithm, grown, a.Overhead(), overhead)
		}
		got, _ := decode(t, p.packet)
		sameLines(t, got, showAll(&Hello{Seqno: 1, Interval: time.Second}))
		if want := (AuthCounters{Verified: 2, Unconfirmed: 1, Challenges: 1, ChallengeReplies: 1}); b.Counters() != want {
			t.Errorf("%s: counted %+v", algorithm, b.Counters())
		}
	}
}

// signedByHand signs any body with keyOne, from addrA to addrB.
func signedByHand(body []byte) sent {
	packet := frame(body)
	h := hmac.New(sha256.New, []byte("the first secret"))
	h.Write(unhex("fe80000000000000000000000000000a 1a28 fe80000000000000000000000000000b 1a28"))
	h.Write(packet)
	return sent{h.Sum(append(packet, 16, 32)), addrA, addrB}
}

func TestSignedBytes(t *testing.T) {
	a, _ := strangers(t, keyOne)
	got := a.Sign([]byte("kept"), helloPacket, addrA, addrB)
	want := signedByHand(append(unhex("04 06 0000 0001 0064  11 0c 00000001"), a.index[:]...)).packet
	if !bytes.Equal(got, append([]byte("kept"), want...)) {
		t.Errorf("got  %x\nwant %x", got[4:], want)
	}
}

func TestCounterTLV(t *testing.T) {
	for body, want := range map[string]Refusal{
		hexAck:                             RefusedMalformed,
		"11 03 000000":                     RefusedMalformed,
		"11 04 00000001 04":                RefusedMalformed,
		"11 25" + strings.Repeat("00", 37): RefusedMalformed,
		"11 24" + strings.Repeat("00", 36): RefusedUnconfirmed,
		"11 04 00000001  11 00":            RefusedUnconfirmed, // an empty index, and only the first counts
	} {
		_, b := strangers(t, keyOne)
		b.expect(t, 0, signedByHand(unhex(body)), want)
	}
}

func TestStrangersLeaveNoState(t *testing.T) {
	_, b := strangers(t, keyOne)
	outsider := station{newAuthenticator(t, testKey(HMACSHA256, "a guess")), addrC}
	for _, c := range []struct {
		sent
		want Refusal
	}{
		{sent{helloPacket, addrC, Group}, RefusedUnsigned},
		{outsider.send(frame(unhex("12 01 ff")), addrB), RefusedWrongKey},
		{sent{[]byte{42}, addrC, Group}, RefusedMalformed},
	} {
		if reply := b.expect(t, 0, c.sent, c.want); reply.packet != nil || len(b.peers) != 0 {
			t.Errorf("%s: reply %x, %d peers", c.want, reply.packet, len(b.peers))
		}
	}
	if want := (AuthCounters{Unsigned: 1, WrongKey: 1, Malformed: 1}); b.Counters() != want {
		t.Errorf("counted %+v", b.Counters())
	}
}

func TestAnyChangeIsNoticed(t *testing.T) {
	a, b := acquaintances(t)
	p := a.hello()
	for bit := range 8 * len(p.packet) {
		changed := slices.Clone(p.packet)
		changed[bit/8] ^= 1 << (bit % 8)
		if b.Verify(0, changed, p.from, p.to).Accept {
			t.Fatalf("accepted with bit %d flipped", bit)
		}
	}
	b.expect(t, 0, sent{p.packet, addrC, p.to}, RefusedWrongKey)
	b.expect(t, 0, sent{p.packet, p.from, addrB}, RefusedWrongKey)
	b.expect(t, 0, p, "")
	b.expect(t, 0, p, RefusedReplayed)
}

func TestMulticastMayLagFarBehindUnicast(t *testing.T) {
	a, b := acquaintances(t)
	late, tooLate := a.hello(), a.send(helloPacket, addrB)
	for range windowSize {
		b.expect(t, 0, a.send(helloPacket, addrB), "")
	}
	b.expect(t, 0, late, "")
	b.expect(t, 0, tooLate, RefusedReplayed)
}

func TestWindowAgreesWithASet(t *testing.T) {
	g := newGenerator(1)
	const start = 1000
	w, highest, seen := windowAt(start), start, map[int]bool{}
	for range 100_000 {
		pc := highest + pick(g, 1, 2, -g.IntN(140), -g.IntN(140), -g.IntN(140), g.IntN(140))
		want := pc > start && !seen[pc] && highest-pc < windowSize
		if got := w.admit(uint32(pc)); got != want {
			t.Fatalf("counter %d after %d: got %v", pc, highest, got)
		}
		seen[pc], highest = true, max(highest, pc)
	}
}

func TestRecordingsAreUselessAfterEitherRestarts(t *testing.T) {
	a, b := acquaintances(t)
	recorded := a.hello()
	b.expect(t, 0, recorded, "")

	b.Authenticator = newAuthenticator(t, keyOne)
	meet(t, time.Second, a, b)
	b.expect(t, time.Second, recorded, RefusedReplayed)

	a.Authenticator = newAuthenticator(t, keyOne)
	meet(t, 2*time.Second, a, b)
	b.expect(t, 3*time.Second, recorded, RefusedUnconfirmed)
	b.expect(t, 3*time.Second, a.hello(), "")
}

func TestAHeldBackAnswerDoesNotRewind(t *testing.T) {
	a, b := acquaintances(t)
	earlierLife := station{newAuthenticator(t, keyOne), addrA}
	challenge := b.expect(t, time.Second, earlierLife.hello(), RefusedUnconfirmed)
	held := a.expect(t, time.Second, challenge, "")
	later := a.hello()
	b.expect(t, time.Second, later, "")
	b.expect(t, time.Second, held, "")
	b.expect(t, time.Second, later, RefusedReplayed)
}

func TestChallengesAreRateLimited(t *testing.T) {
	a, b := strangers(t, keyOne)
	p, request := a.hello(), b.send(frame(unhex("12 00")), addrA)
	for now := time.Duration(0); now < 3*time.Second; now += time.Millisecond {
		b.expect(t, now, p, RefusedUnconfirmed)
		a.expect(t, now, request, RefusedUnconfirmed)
	}
	if challenges, replies := b.Counters().Challenges, a.Counters().ChallengeReplies; challenges != 10 || replies != 10 {
		t.Errorf("%d challenges and %d replies in 3 s, want 10 of each", challenges, replies)
	}
}

func TestChallengesThatGetNoAnswer(t *testing.T) {
	a, b := acquaintances(t)
	challenge := func(n int) []byte { return frame(append([]byte{tlvChallengeRequest, byte(n)}, make([]byte, n)...)) }
	good := a.send(challenge(maxNonceLen), addrB)
	if b.expect(t, time.Second, good, "").packet == nil {
		t.Error("the longest nonce got no answer")
	}
	for name, reply := range map[string]sent{
		"multicast": b.expect(t, 2*time.Second, a.send(challenge(8), Group), ""),
		"too long":  b.expect(t, 3*time.Second, a.send(challenge(maxNonceLen+1), addrB), ""),
		"replayed":  b.expect(t, 4*time.Second, good, RefusedReplayed),
	} {
		if reply.packet != nil {
			t.Errorf("answered a %s challenge", name)
		}
	}
}

func TestAnswersOverASlowLink(t *testing.T) {
	for delay, want := range map[time.Duration]Refusal{2 * time.Second: "", challengeTimeout: RefusedUnconfirmed} {
		a, b := strangers(t, keyOne)
		answer := a.expect(t, 0, b.expect(t, 0, a.hello(), RefusedUnconfirmed), RefusedUnconfirmed)
		for now := time.Duration(0); now < 2*time.Second; now += 100 * time.Millisecond {
			b.expect(t, now, a.hello(), RefusedUnconfirmed)
		}
		b.expect(t, delay, answer, want)
	}
}

func TestAnIndexIsForgottenWhateverIsReplayed(t *testing.T) {
	a, b := acquaintances(t)
	seen, held := a.hello(), a.hello()
	b.expect(t, 0, seen, "")
	for now := time.Second; now < indexTimeout; now += time.Second {
		b.expect(t, now, seen, RefusedReplayed)
	}
	if !b.Confirmed(indexTimeout-1, addrA) || b.Confirmed(indexTimeout, addrA) {
		t.Error("the index does not last five minutes")
	}
	b.expect(t, indexTimeout, held, RefusedUnconfirmed)
	b.expect(t, indexTimeout+challengeTimeout, sent{helloPacket, addrC, Group}, RefusedUnsigned)
	if len(b.peers) != 0 {
		t.Errorf("%d peers remain", len(b.peers))
	}
}

func TestCounterOverflowDrawsAFreshIndex(t *testing.T) {
	a, b := acquaintances(t)
	a.pc = math.MaxUint32 - 1
	b.expect(t, 0, a.hello(), "")
	challenge := b.expect(t, time.Second, a.hello(), RefusedUnconfirmed)
	b.expect(t, time.Second, a.expect(t, time.Second, challenge, ""), "")
}

func TestPeerLimit(t *testing.T) {
	a, b := acquaintances(t)
	must(t, b.Configure(AuthConfig{Keys: []Key{keyOne}, MaxPeers: 4}))
	ghost := station{Authenticator: newAuthenticator(t, keyOne), addr: addr("fe80::1:0")}
	for range 100 {
		ghost.addr = ghost.addr.Next()
		b.Verify(0, ghost.hello().packet, ghost.addr, Group)
	}
	if len(b.peers) != 4 || b.Counters().OverLimit != 97 {
		t.Errorf("%d peers, counters %+v", len(b.peers), b.Counters())
	}
	meet(t, time.Second, station{newAuthenticator(t, keyOne), addrC}, b)
	b.expect(t, time.Second, a.hello(), "")
}

func TestKeysAreIntroducedAndRotatedWithoutLoss(t *testing.T) {
	a, b := strangers(t)
	now := time.Duration(0)
	for _, cfg := range []AuthConfig{
		{Keys: []Key{keyOne}, AcceptUnsigned: true},
		{Keys: []Key{keyOne}},
		{Keys: []Key{keyOne, keyTwo}},
		{Keys: []Key{keyTwo}},
		{Keys: []Key{keyTwo}, AcceptUnsigned: true},
		{},
	} {
		for _, changed := range []station{a, b} {
			must(t, changed.Configure(cfg))
			now += time.Second
			for _, pair := range [][2]station{{a, b}, {b, a}} {
				for packet := helloPacket; packet != nil; pair[0], pair[1] = pair[1], pair[0] {
					p := pair[0].send(packet, pair[1].addr)
					v := pair[1].Verify(now, p.packet, p.from, p.to)
					if packet = v.Reply; !v.Accept {
						t.Fatalf("%v: %s", cfg, v.Refusal)
					}
				}
			}
		}
	}
	if c := a.Counters(); c.Unsigned == 0 || c.Tolerated != c.Unsigned+c.Unconfirmed {
		t.Errorf("counted %+v", c)
	}
}

func TestBadKeysChangeNothing(t *testing.T) {
	for algorithm, secret := range map[Algorithm][]byte{"md5": {1}, HMACSHA256: nil, BLAKE2s128: make([]byte, 33)} {
		if _, err := NewKey(algorithm, secret); err == nil {
			t.Errorf("made a %s key of %d bytes", algorithm, len(secret))
		}
	}
	a, b := acquaintances(t)
	for _, keys := range [][]Key{{keyTwo, {}}, slices.Repeat([]Key{keyTwo}, MaxKeys+1)} {
		if b.Configure(AuthConfig{Keys: keys}) == nil {
			t.Errorf("took %v", keys)
		}
		b.expect(t, 0, a.hello(), "")
	}
	if !keyOne.Equal(testKey(HMACSHA256, "the first secret")) || keyOne.Equal(testKey(HMACSHA256, "another")) ||
		keyOne.Equal(testKey(BLAKE2s128, "the first secret")) || keyOne.Equal(Key{}) {
		t.Error("Equal is wrong")
	}
}

// Whatever is printed must not depend on the secret, addresses in memory aside.
func TestKeysCannotBePrinted(t *testing.T) {
	const secret = "ZZZZZZZZ"
	key := testKey(BLAKE2s128, secret)
	var out bytes.Buffer
	for _, holder := range []any{key, &key, struct{ k Key }{key}, AuthConfig{Keys: []Key{key}}, newAuthenticator(t, key)} {
		for _, verb := range strings.Fields("%v %+v %#v %s %q %x %d") {
			fmt.Fprintf(&out, verb, holder)
		}
		must(t, json.NewEncoder(&out).Encode(holder))
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "key", holder)
	}
	for _, form := range []string{"ZZZZ", "5a5a5a5a", "90 90", "0x5a, 0x5a", "Wlpa"} {
		if strings.Contains(out.String(), form) {
			t.Errorf("the secret shows as %q", form)
		}
	}
}

func TestResumeNeedsNoChallenge(t *testing.T) {
	a, b := acquaintances(t)
	seen := a.hello()
	b.expect(t, time.Minute, seen, "")
	state := b.Suspend(time.Minute)
	a.expect(t, time.Minute, b.hello(), "") // a farewell

	b.Authenticator = newAuthenticator(t, keyOne)
	for n := range len(state) {
		if n != handoverHeadLen && b.Resume(0, state[:n], 0) == nil {
			t.Errorf("resumed from %d bytes of %d", n, len(state))
		}
	}
	must(t, b.Resume(0, state, time.Second))
	b.expect(t, 0, seen, RefusedReplayed)
	b.expect(t, 0, a.hello(), "")
	a.expect(t, time.Minute+time.Second, b.hello(), "")

	b.Authenticator = newAuthenticator(t, keyOne)
	must(t, b.Resume(0, state, indexTimeout))
	b.expect(t, 0, a.hello(), RefusedUnconfirmed)
}
