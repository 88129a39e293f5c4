package hwsim

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	// tooLate is the lateness at which the few frames that a driver holds may
	// have run out, leaving the channel idle when it should not be.
	tooLate = 10 * time.Millisecond
	// A run is limited by the CPU if the medium was too late for this share of
	// the time, or the processors were busy for that share.
	lateShare = 0.05
	busyShare = 0.9
)

// A load records whether the machine keeps up with the medium.
type load struct {
	since    time.Time
	cpu      cpuTimes
	late     time.Duration
	overruns int
}

func (l *load) woke(lateBy time.Duration) {
	if lateBy > tooLate {
		l.late += lateBy
	}
}

// verdict says why the CPU was the limit, or nothing if it was not.
func (l *load) verdict(elapsed time.Duration, cpu cpuTimes) string {
	total, idle := cpu.total-l.cpu.total, cpu.idle-l.cpu.idle
	switch {
	case l.overruns > 0:
		return "the medium could not read frames as fast as the radios sent them"
	case l.late.Seconds() > lateShare*elapsed.Seconds():
		return fmt.Sprintf("the medium ran more than %v late for %.0f%% of the time", tooLate, min(100*l.late.Seconds()/elapsed.Seconds(), 100))
	case total > 0 && (total-idle)/total > busyShare:
		return fmt.Sprintf("the processors were %.0f%% busy", 100*(total-idle)/total)
	}
	return ""
}

// cpuTimes are in clock ticks, summed over all processors; zero if unknown.
type cpuTimes struct{ total, idle float64 }

func readCPUTimes() (t cpuTimes) {
	stat, err := os.ReadFile("/proc/stat")
	if err != nil {
		return t
	}
	line, _, _ := strings.Cut(string(stat), "\n")
	for i, field := range strings.Fields(line) {
		ticks, _ := strconv.ParseFloat(field, 64)
		switch i {
		case 4, 5: // idle, iowait
			t.idle += ticks
			t.total += ticks
		case 1, 2, 3, 6, 7, 8: // user, nice, system, irq, softirq, steal
			t.total += ticks
		}
	}
	return t
}

// Begin starts the time that Overload speaks of.
func (a *Air) Begin() {
	fresh := load{since: time.Now(), cpu: readCPUTimes()}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.load = fresh
}

// Overload says why, since Begin, the CPU and not airtime has set the pace. It
// is empty if the CPU has kept up.
func (a *Air) Overload() string {
	cpu := readCPUTimes()
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.load.verdict(time.Since(a.load.since), cpu)
}
