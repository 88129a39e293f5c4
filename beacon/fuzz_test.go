package beacon

import (
	"bytes"
	"testing"
	"time"
)

// Whatever the Decoder returns is a message that the protocol allows: the
// Encoder takes it, and it comes back the same.
func FuzzDecoder(f *testing.F) {
	for _, c := range decodeCases {
		f.Add(unhex(c.body))
	}
	for seed := range uint64(8) {
		packet, _ := newGenerator(seed).packet(300)
		f.Add(packet[headerLen:])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var d Decoder
		for _, packet := range [][]byte{body, frame(body)} {
			_ = d.Reset(packet, addrA)
			for m := d.Next(); m != nil; m = d.Next() {
				switch m := m.(type) {
				case *Update:
					if m.Metric == Infinity && m.Prefix.IsValid() {
						// These mean nothing in a retraction, and are not kept.
						m.RouterID, m.NextHop = idOne, addrA
					}
					m.Interval = max(m.Interval, centisecond)
				case *AckRequest:
					m.Interval = max(m.Interval, centisecond)
				}
				got, _ := decode(t, encode(t, m))
				sameLines(t, got, showAll(m))
			}
		}
	})
}

// Without the key, no packet is accepted, answered or remembered. With it, none
// is accepted twice.
func FuzzAuthenticator(f *testing.F) {
	f.Add(helloPacket)
	f.Add(append(frame(unhex("11 04 00000001 12 01 ff")), unhex("00 10 10 00000000000000000000000000000000")...))
	f.Add(unhex("11 0c 00000009 0000000000000000  12 02 abcd  13 0c 000000000000000000000000"))
	f.Fuzz(func(t *testing.T, data []byte) {
		a, b := acquaintances(t)
		if v := b.Verify(time.Second, data, addrC, addrB); v.Accept || v.Reply != nil || len(b.peers) != 1 {
			t.Fatalf("forgery: %+v, %d peers", v, len(b.peers))
		}
		for _, p := range []sent{a.send(frame(data), addrB), signedByHand(data)} {
			if reply := b.Verify(time.Second, p.packet, p.from, p.to).Reply; reply != nil {
				if _, bad := decode(t, reply); bad > 0 {
					t.Fatalf("malformed reply %x", reply)
				}
			}
			if b.Verify(time.Second, p.packet, p.from, p.to).Accept {
				t.Fatal("accepted twice")
			}
		}
	})
}

func FuzzResume(f *testing.F) {
	_, b := acquaintances(f)
	f.Add(b.Suspend(0))
	f.Fuzz(func(t *testing.T, state []byte) {
		a := newAuthenticator(t, keyOne)
		before := a.Suspend(0)
		if a.Resume(0, state, 0) != nil && !bytes.Equal(a.Suspend(0), before) {
			t.Fatal("a refused state changed the Authenticator")
		}
		must(t, newAuthenticator(t, keyOne).Resume(0, a.Suspend(0), 0))
	})
}
