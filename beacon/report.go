package beacon

// MaxHeard is the most neighbours that one Report can list.
const MaxHeard = 16

// Report carries a meshrank router's measurements, in an experimental TLV that
// other Babel routers skip. Fields that are absent take no room.
type Report struct {
	// Queue counts the packets that wait to leave the sender's interface.
	HasQueue bool
	Queue    uint16
	// MTU is that of the sender's interface, or zero if not stated.
	MTU uint16
	// Heard lists at most MaxHeard neighbours.
	Heard []Heard
}

// Heard says how well the sender of a Report hears one neighbour.
type Heard struct {
	// ID is the low half of the neighbour's link-local address.
	ID [8]byte
	// SINR is in dB. math.MinInt8 says that it is no longer known.
	SINR int8
}

// Anyone may use an experimental TLV type, so a tag tells ours from theirs.
// The byte after it has the version in its high half and flags in the low.
const (
	reportTag      = 0x6d72 // "mr"
	reportVersion  = 1
	reportQueue    = 0x8
	reportMTU      = 0x4
	reportHeard    = 0x2
	reportFixedLen = 3
	heardLen       = 9
)

// Report adds a Report.
func (e *Encoder) Report(m Report) bool {
	if len(m.Heard) > MaxHeard {
		return false
	}
	start := e.open(tlvReport)
	e.buf = be.AppendUint16(e.buf, reportTag)
	flags := len(e.buf)
	e.buf = append(e.buf, reportVersion<<4)
	if m.HasQueue {
		e.buf[flags] |= reportQueue
		e.buf = be.AppendUint16(e.buf, m.Queue)
	}
	if m.MTU != 0 {
		e.buf[flags] |= reportMTU
		e.buf = be.AppendUint16(e.buf, m.MTU)
	}
	if len(m.Heard) > 0 {
		e.buf[flags] |= reportHeard
		e.buf = append(e.buf, byte(len(m.Heard)))
		for _, h := range m.Heard {
			e.buf = append(append(e.buf, h.ID[:]...), byte(h.SINR))
		}
	}
	e.close(start)
	return e.keep(start)
}

func (d *Decoder) readReport(b []byte) verdict {
	if len(b) < reportFixedLen || be.Uint16(b) != reportTag || b[2]>>4 != reportVersion {
		return ignore
	}
	flags, b := b[2], b[reportFixedLen:]
	d.report = Report{}
	if flags&reportQueue != 0 {
		if len(b) < 2 {
			return malformed
		}
		d.report.HasQueue, d.report.Queue, b = true, be.Uint16(b), b[2:]
	}
	if flags&reportMTU != 0 {
		if len(b) < 2 {
			return malformed
		}
		d.report.MTU, b = be.Uint16(b), b[2:]
	}
	if flags&reportHeard != 0 {
		if len(b) == 0 || b[0] > MaxHeard || len(b) < 1+int(b[0])*heardLen {
			return malformed
		}
		d.report.Heard, b = d.heard[:b[0]], b[1:]
		for i := range d.report.Heard {
			d.heard[i], b = Heard{ID: [8]byte(b), SINR: int8(b[8])}, b[heardLen:]
		}
	}
	_, v := readSubTLVs(b, noSubTLV)
	return v
}
