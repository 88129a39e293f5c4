package hwsim

import (
	"encoding/binary"
	"iter"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/meshrank/meshrank/emul/internal/medium"
)

// The generic netlink interface of mac80211_hwsim. Frames are encoded here, into
// one reused buffer, because every packet of a run passes through twice.

const familyName = "MAC80211_HWSIM"

const (
	cmdRegister   = 1
	cmdFrame      = 2
	cmdTxInfo     = 3
	cmdNewRadio   = 4
	cmdAddAddress = 7
	cmdDelAddress = 8
)

const (
	attrReceiver       = 1
	attrTransmitter    = 2
	attrFrame          = 3
	attrFlags          = 4
	attrRxRate         = 5
	attrSignal         = 6
	attrTxInfo         = 7
	attrCookie         = 8
	attrDestroyOnClose = 16
	attrFrequency      = 19
	attrPermanentMAC   = 22
)

const (
	flagNoAck = 1 << 1
	flagAcked = 1 << 2
)

// driverRates are hwsim's rates by index in the 2.4 GHz band. The 5 GHz band
// lacks the first four.
var driverRates = []medium.Rate{1000, 2000, 5500, 11000, 6000, 9000, 12000, 18000, 24000, 36000, 48000, 54000}

func ratesAt(frequencyMHz uint32) []medium.Rate {
	if frequencyMHz > 2500 {
		return driverRates[4:]
	}
	return driverRates
}

var native = binary.NativeEndian

const headerLength = unix.SizeofNlMsghdr + unix.GENL_HDRLEN

// A request is a message from the driver. Its slices point into the receive
// buffer.
type request struct {
	command               uint8
	transmitter, receiver mac
	data, chain           []byte
	flags, frequency      uint32
	cookie                uint64
}

// parseRequest decodes a datagram. It returns false for the error reports that
// come back when a frame goes to a radio that is off.
func parseRequest(b []byte, family uint16) (r request, ok bool) {
	if len(b) < headerLength || native.Uint16(b[4:]) != family {
		return r, false
	}
	r.command = b[unix.SizeofNlMsghdr]
	for kind, value := range attributes(b[headerLength:]) {
		switch {
		case kind == attrTransmitter && len(value) == 6:
			r.transmitter = mac(value)
		case kind == attrReceiver && len(value) == 6:
			r.receiver = mac(value)
		case kind == attrFrame:
			r.data = value
		case kind == attrTxInfo:
			r.chain = value
		case kind == attrFlags && len(value) == 4:
			r.flags = native.Uint32(value)
		case kind == attrFrequency && len(value) == 4:
			r.frequency = native.Uint32(value)
		case kind == attrCookie && len(value) == 8:
			r.cookie = native.Uint64(value)
		}
	}
	return r, true
}

func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofNlAttr {
			length := int(native.Uint16(b))
			if length < unix.SizeofNlAttr || length > len(b) || !yield(native.Uint16(b[2:]), b[unix.SizeofNlAttr:length]) {
				return
			}
			b = b[min(length+(-length&3), len(b)):]
		}
	}
}

// frame copies a cmdFrame request out of the receive buffer.
func (r *request) frame() *frame {
	f := &frame{data: slices.Clone(r.data), frequency: r.frequency, cookie: r.cookie, flags: r.flags}
	rates := ratesAt(r.frequency)
	for i := 0; i < len(f.chain) && 2*i+1 < len(r.chain); i++ {
		index, tries := int(int8(r.chain[2*i])), int(r.chain[2*i+1])
		if index < 0 {
			break
		}
		// The index of an HT rate may lie beyond the table.
		f.chain[i] = step{rate: rates[min(index, len(rates)-1)], tries: max(tries, 1)}
	}
	if f.chain[0].tries == 0 {
		f.chain[0] = step{rate: rates[0], tries: 1}
	}
	return f
}

// A batch collects messages to the driver, to be written in one call.
type batch struct {
	family uint16
	bytes  []byte
	start  int
}

// deliver hands a frame to a radio.
func (b *batch) deliver(to mac, f *frame, rate medium.Rate, signalDBm int) {
	b.begin(cmdFrame)
	b.add(attrReceiver, to[:])
	b.add(attrFrame, f.data)
	b.add32(attrRxRate, uint32(max(slices.Index(ratesAt(f.frequency), rate), 0)))
	b.add32(attrSignal, uint32(signalDBm))
	b.add32(attrFrequency, f.frequency)
	b.end()
}

// report tells a frame's sender how it went, which is what rate control learns
// from.
func (b *batch) report(from mac, f *frame, ackSignalDBm int) {
	var attempts [2 * len(f.chain)]byte
	for i, s := range f.chain {
		attempts[2*i] = 0xff
		if s.used > 0 {
			attempts[2*i], attempts[2*i+1] = byte(max(slices.Index(ratesAt(f.frequency), s.rate), 0)), byte(s.used)
		}
	}
	flags := f.flags
	if f.acked {
		flags |= flagAcked
	}
	var cookie [8]byte
	native.PutUint64(cookie[:], f.cookie)
	b.begin(cmdTxInfo)
	b.add(attrTransmitter, from[:])
	b.add32(attrFlags, flags)
	b.add(attrCookie, cookie[:])
	b.add32(attrSignal, uint32(ackSignalDBm))
	b.add(attrTxInfo, attempts[:])
	b.end()
}

func (b *batch) begin(command uint8) {
	b.start = len(b.bytes)
	b.bytes = append(b.bytes, make([]byte, headerLength)...)
	header := b.bytes[b.start:]
	native.PutUint16(header[4:], b.family)
	native.PutUint16(header[6:], unix.NLM_F_REQUEST)
	header[unix.SizeofNlMsghdr] = command
}

func (b *batch) add(kind uint16, value []byte) {
	b.bytes = native.AppendUint16(b.bytes, uint16(unix.SizeofNlAttr+len(value)))
	b.bytes = native.AppendUint16(b.bytes, kind)
	b.bytes = append(b.bytes, value...)
	b.bytes = append(b.bytes, make([]byte, -len(value)&3)...)
}

func (b *batch) add32(kind uint16, value uint32) {
	var raw [4]byte
	native.PutUint32(raw[:], value)
	b.add(kind, raw[:])
}

func (b *batch) end() { native.PutUint32(b.bytes[b.start:], uint32(len(b.bytes)-b.start)) }
