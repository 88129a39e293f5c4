package beacon

import (
	"net/netip"
	"testing"
	"time"
)

// fillTable fills a packet as a mesh's table does: an IPv4 and an IPv6 host
// route from each router.
func fillTable(e *Encoder) (routes int) {
	e.Reset(1452)
	for n := byte(1); ; n++ {
		m := Update{RouterID: RouterID{0: 1, 7: n}, Metric: 512, Interval: 16 * time.Second}
		m.Prefix = netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, 0x77, 15: n}), 128)
		if !e.Update(m) {
			return routes
		}
		m.Prefix, m.NextHop = netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 77, 0, n}), 32), netip.AddrFrom4([4]byte{10, 77, 0, 1})
		if !e.Update(m) {
			return routes + 1
		}
		routes += 2
	}
}

func drain(d *Decoder, packet []byte) (messages int) {
	_ = d.Reset(packet, addrA)
	for d.Next() != nil {
		messages++
	}
	return messages
}

func TestNothingAllocates(t *testing.T) {
	g := newGenerator(1)
	messages := make([]Message, 200)
	for i := range messages {
		messages[i] = g.message()
	}
	a, b := strangers(t, keyOne, keyTwo)
	meet(t, 0, a, b)
	var (
		e      Encoder
		d      Decoder
		signed []byte
	)
	if n := testing.AllocsPerRun(20, func() {
		e.Reset(9000)
		for _, m := range messages {
			add(&e, m)
		}
		signed = a.Sign(signed[:0], e.Bytes(), addrA, Group)
		if !b.Verify(0, signed, addrA, Group).Accept || b.Verify(0, signed, addrC, Group).Accept || drain(&d, signed) < 100 {
			t.Fatal("the packet did not get through as it should")
		}
	}); n != 0 {
		t.Errorf("%v allocations a packet", n)
	}
}

func BenchmarkEncodeTable(b *testing.B) {
	var e Encoder
	b.ReportAllocs()
	for b.Loop() {
		fillTable(&e)
	}
	routes := fillTable(&e)
	b.ReportMetric(float64(routes), "routes/op")
	b.ReportMetric(float64(e.Len())/float64(routes), "bytes/route")
}

func BenchmarkDecodeTable(b *testing.B) {
	var (
		e Encoder
		d Decoder
	)
	routes := fillTable(&e)
	b.ReportAllocs()
	for b.Loop() {
		drain(&d, e.Bytes())
	}
	b.ReportMetric(float64(routes), "routes/op")
}

func BenchmarkSignAndVerify(b *testing.B) {
	for _, key := range []Key{keyOne, keyTwo} {
		b.Run(string(key.Algorithm()), func(b *testing.B) {
			from, to := strangers(b, key)
			meet(b, 0, from, to)
			var (
				e      Encoder
				signed []byte
			)
			fillTable(&e)
			b.ReportAllocs()
			for b.Loop() {
				signed = from.Sign(signed[:0], e.Bytes(), addrA, Group)
				if !to.Verify(0, signed, addrA, Group).Accept {
					b.Fatal("refused")
				}
			}
		})
	}
}
