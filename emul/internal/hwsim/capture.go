package hwsim

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// A capture writes each attempt to a pcap file, as a monitor that hears every
// radio would.
type capture struct {
	buffer *bufio.Writer
	pcap   *pcapgo.Writer
	packet []byte
	// A goroutine writes the chunks, so that a slow disk delays no frame.
	chunks chunks
	done   chan error
}

type chunks chan []byte

func (c chunks) Write(p []byte) (int, error) {
	c <- bytes.Clone(p)
	return len(p), nil
}

func newCapture(w io.Writer) (*capture, error) {
	c := &capture{chunks: make(chunks, 1024), done: make(chan error, 1)}
	go func() {
		var err error
		for chunk := range c.chunks {
			if err == nil {
				_, err = w.Write(chunk)
			}
		}
		c.done <- err
	}()
	c.buffer = bufio.NewWriterSize(c.chunks, 1<<16)
	c.pcap = pcapgo.NewWriter(c.buffer)
	return c, c.pcap.WriteFileHeader(1<<16, layers.LinkTypeIEEE80211Radio)
}

func (c *capture) write(at time.Time, f *frame) {
	const (
		radiotapLength = 14
		rateAndChannel = 1<<2 | 1<<3
		cck, ofdm      = 0x0020, 0x0040
		band2, band5   = 0x0080, 0x0100
		retryFlag      = 0x08
	)
	var modulation, band uint16 = cck, band2
	if f.rate().OFDM() {
		modulation = ofdm
	}
	if f.frequency > 2500 {
		band = band5
	}
	p := append(c.packet[:0], 0, 0, radiotapLength, 0, rateAndChannel, 0, 0, 0, byte(f.rate()/500), 0)
	p = binary.LittleEndian.AppendUint16(p, uint16(f.frequency))
	p = binary.LittleEndian.AppendUint16(p, modulation|band)
	p = append(p, f.data...)
	if f.attempts > 0 {
		p[radiotapLength+1] |= retryFlag
	}
	c.packet = p
	// Errors of the file show in close.
	_ = c.pcap.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(p), Length: len(p)}, p)
}

func (c *capture) close() error {
	_ = c.buffer.Flush()
	close(c.chunks)
	return <-c.done
}
