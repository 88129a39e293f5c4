package medium

import (
	"math"
	"testing"
	"time"
)

func TestAirtimeAgreesWithTheStandard(t *testing.T) {
	for _, c := range []struct {
		rate    Rate
		attempt int
		micros  time.Duration
	}{
		// DIFS + backoff + preamble + 1536 bytes + SIFS + preamble + ACK
		{Rate1, 0, 50 + 310 + 192 + 12288 + 10 + 192 + 112},
		{Rate11, 0, 50 + 310 + 192 + 1118 + 10 + 192 + 56},
		{Rate11, 1, 50 + 630 + 192 + 1118 + 10 + 192 + 56},
		{Rate11, 40, 50 + 10230 + 192 + 1118 + 10 + 192 + 56},
		{54000, 0, 50 + 150 + 26 + 57*4 + 10 + 26 + 2*4},
	} {
		if got, want := UnicastTime(c.rate, 1536, c.attempt), c.micros*time.Microsecond; got != want {
			t.Errorf("attempt %d at %v takes %v, want %v", c.attempt, c.rate, got, want)
		}
	}
}

func TestLoss(t *testing.T) {
	for _, rate := range RatesG() {
		snr := rate.Sensitivity()
		if got := Loss(snr, rate, 1000); math.Abs(got-0.1) > 1e-9 {
			t.Errorf("%v loses %v at its sensitivity, want 0.1", rate, got)
		}
		if Loss(snr, rate, 100) >= 0.1 || Loss(snr, rate, 1500) <= 0.1 {
			t.Errorf("%v: loss does not rise with length", rate)
		}
		if Loss(math.Inf(-1), rate, 0) != 1 || Loss(snr+15, rate, 1500) > 1e-9 {
			t.Errorf("%v: loss does not run from 1 to 0", rate)
		}
		for _, loss := range []float64{0, 0.01, 0.3, 0.9, 1} {
			if got := Loss(SNRForLoss(loss, rate, 200), rate, 200); math.Abs(got-loss) > 1e-6 {
				t.Errorf("%v: the SNR for a loss of %v loses %v", rate, loss, got)
			}
		}
	}
}

func TestBestRateFallsWithSNR(t *testing.T) {
	for snr, want := range map[float64]Rate{30: Rate11, 12: Rate11, 7: Rate5_5, 4: Rate2, 1: Rate1, -50: Rate1} {
		if got, _ := Best(RatesB(), snr, snr, 1536); got != want {
			t.Errorf("best rate at %v dB is %v, want %v", snr, got, want)
		}
	}
}
