package hwsim

import (
	"slices"

	"github.com/meshrank/meshrank/emul/internal/medium"
)

type mac [6]byte

// A frame is an 802.11 frame on its way through the medium.
type frame struct {
	data      []byte
	frequency uint32
	cookie    uint64
	flags     uint32
	// chain is the rates that rate control wants tried, in order.
	chain [4]step

	// to is the radio that has the frame's destination address, if any.
	to             *station
	step, attempts int
	arrived, acked bool
}

// A step of a retry chain is a rate, how often to try it and how often it was.
type step struct {
	rate        medium.Rate
	tries, used int
}

const (
	// shortestFrame holds the frame control, the duration and one address.
	shortestFrame    = 10
	checksumBytes    = 4
	managementHeader = 24
)

func (f *frame) destination() mac { return mac(f.data[4:]) }

func (f *frame) multicast() bool { return f.data[4]&1 != 0 }

func (f *frame) wantsAck() bool { return !f.multicast() && f.flags&flagNoAck == 0 }

// length counts the bytes on the air.
func (f *frame) length() int { return len(f.data) + checksumBytes }

func (f *frame) rate() medium.Rate { return f.chain[f.step].rate }

// retry moves on along the chain, and reports whether an attempt is left.
func (f *frame) retry() bool {
	if s := f.chain[f.step]; s.used < s.tries {
		return true
	}
	if f.step+1 == len(f.chain) || f.chain[f.step+1].tries == 0 {
		return false
	}
	f.step++
	return true
}

// limitRates replaces each rate of the chain that is not among the allowed,
// which are in rising order, by the next slower one that is, or else by the
// slowest. The sender is told of the rates that were really used.
func (f *frame) limitRates(allowed []medium.Rate) {
	for i := range f.chain {
		at, found := slices.BinarySearch(allowed, f.chain[i].rate)
		if !found {
			f.chain[i].rate = allowed[max(at-1, 0)]
		}
	}
}

// hideRates makes a management frame advertise no optional rate but the
// allowed. A simulated radio always has all of 802.11g, and a rate mask would
// leave its neighbours' rate control probing rates that never get sent.
func (f *frame) hideRates(allowed []medium.Rate) {
	const (
		supportedRates = 1
		extendedRates  = 50
		basicRate      = 0x80
		unit           = 500
	)
	for elements := f.elements(); len(elements) >= 2 && len(elements) >= 2+int(elements[1]); elements = elements[2+int(elements[1]):] {
		if elements[0] != supportedRates && elements[0] != extendedRates {
			continue
		}
		rates := elements[2 : 2+int(elements[1])]
		for i, rate := range rates {
			if rate&basicRate == 0 && !slices.Contains(allowed, medium.Rate(rate)*unit) {
				rates[i] = byte(allowed[0] / unit)
			}
		}
	}
}

// elements returns the information elements of those management frames from
// which a neighbour learns a station's rates.
func (f *frame) elements() []byte {
	const (
		probeResponse = 0x50
		beacon        = 0x80
		action        = 0xd0

		selfProtected  = 15
		peeringOpen    = 1
		peeringConfirm = 2
	)
	if len(f.data) < managementHeader+12 {
		return nil
	}
	switch kind, body := f.data[0], f.data[managementHeader:]; {
	case kind == beacon || kind == probeResponse:
		return body[12:] // after the timestamp, interval and capabilities
	case kind == action && body[0] == selfProtected && body[1] == peeringOpen:
		return body[4:] // after the capabilities
	case kind == action && body[0] == selfProtected && body[1] == peeringConfirm:
		return body[6:] // and the association ID
	}
	return nil
}
