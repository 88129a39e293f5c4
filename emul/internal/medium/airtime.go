package medium

import "time"

// MaxAttempts is how often a unicast frame is sent before it is given up, where
// no rate control says otherwise: the standard's short retry limit.
const MaxAttempts = 7

// Timing from IEEE 802.11, with the long slot that 802.11b and ad-hoc networks
// use.
const (
	slot = 20 * time.Microsecond
	sifs = 10 * time.Microsecond
	difs = sifs + 2*slot

	longPreamble    = 192 * time.Microsecond
	ofdmPreamble    = 20 * time.Microsecond
	ofdmSymbol      = 4 * time.Microsecond
	signalExtension = 6 * time.Microsecond
	// ofdmExtraBits are the SERVICE field and the tail.
	ofdmExtraBits = 16 + 6

	firstWindowDSSS = 32
	firstWindowOFDM = 16
	lastWindow      = 1024
)

// FrameTime is how long a frame is on the air, preamble included.
func FrameTime(rate Rate, bytes int) time.Duration {
	if !rate.OFDM() {
		return longPreamble + time.Duration(ceilDiv(8000*bytes, int(rate)))*time.Microsecond
	}
	bitsPerSymbol := int(rate) * 4 / 1000
	symbols := ceilDiv(ofdmExtraBits+8*bytes, bitsPerSymbol)
	return ofdmPreamble + time.Duration(symbols)*ofdmSymbol + signalExtension
}

// Backoff is the mean random wait before an attempt, the first being 0. It
// doubles with each retry, and others may use the channel meanwhile.
func Backoff(rate Rate, attempt int) time.Duration {
	window := firstWindowDSSS
	if rate.OFDM() {
		window = firstWindowOFDM
	}
	window = min(window<<min(attempt, 6), lastWindow)
	return time.Duration(window-1) * slot / 2
}

// MulticastTime is the airtime of a frame that nobody acknowledges: DIFS, the
// mean backoff and the frame.
func MulticastTime(rate Rate, bytes int) time.Duration {
	return difs + Backoff(rate, 0) + FrameTime(rate, bytes)
}

// UnicastTime is the airtime of one attempt, the first being 0: DIFS, the mean
// backoff, the frame, SIFS and the acknowledgment or the wait for it.
func UnicastTime(rate Rate, bytes, attempt int) time.Duration {
	return difs + Backoff(rate, attempt) + FrameTime(rate, bytes) + sifs + FrameTime(rate.AckRate(), ackBytes)
}

// Expected describes the mean fate of a unicast frame that is sent up to
// MaxAttempts times at one rate: the probability that it arrives, and the
// airtime spent on it.
func Expected(snr, snrBack float64, rate Rate, bytes int) (delivery float64, airtime time.Duration) {
	loss := Loss(snr, rate, bytes)
	retry := 1 - (1-loss)*(1-AckLoss(snrBack, rate))
	needed, missing, total := 1.0, 1.0, 0.0
	for attempt := range MaxAttempts {
		total += needed * float64(UnicastTime(rate, bytes, attempt))
		needed *= retry
		missing *= loss
	}
	return 1 - missing, time.Duration(total)
}

// Best returns the one of rates that carries most over a link, which is where
// a good rate control settles, and the kbit/s of such frames that then arrive.
func Best(rates []Rate, snr, snrBack float64, bytes int) (best Rate, kbit float64) {
	for i, rate := range rates {
		delivery, airtime := Expected(snr, snrBack, rate, bytes)
		if carried := delivery * float64(8*bytes) / 1000 / airtime.Seconds(); i == 0 || carried > kbit {
			best, kbit = rate, carried
		}
	}
	return best, kbit
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
