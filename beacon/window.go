package beacon

// windowSize is how far a packet may fall behind and still be accepted
// (RFC 9467, section 3.2).
const windowSize = 128

// window remembers which of a sender's latest packet counters have been seen.
type window struct {
	highest uint32
	// Bit n of the pair is set once highest-n has been seen.
	recent, older uint64
}

// windowAt returns a window that accepts only what comes after pc.
//
// RFC 9467 would leave the 127 counters before it open. Nothing shows that
// those packets are fresh, and a router that has restarted would act on them a
// second time.
func windowAt(pc uint32) window {
	return window{highest: pc, recent: 1<<64 - 1, older: 1<<64 - 1}
}

// admit reports whether pc is new, and if so remembers it.
func (w *window) admit(pc uint32) bool {
	if pc > w.highest {
		if shift := pc - w.highest; shift < 64 {
			w.recent, w.older = w.recent<<shift, w.older<<shift|w.recent>>(64-shift)
		} else {
			w.recent, w.older = 0, w.recent<<(shift-64)
		}
		w.highest = pc
	}
	behind := w.highest - pc
	word := &w.recent
	if behind >= 64 {
		word = &w.older
	}
	bit := uint64(1) << (behind % 64)
	if behind >= windowSize || *word&bit != 0 {
		return false
	}
	*word |= bit
	return true
}
