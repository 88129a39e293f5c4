package daemon

import (
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coreos/go-systemd/v22/journal"
)

func TestLogLimitsEachMessage(t *testing.T) {
	t.Setenv("JOURNAL_STREAM", "")
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := NewLog(&out, slog.LevelInfo)
		for range 1000 {
			log.Warn("flood")
		}
		log.Info("other")
		time.Sleep(logRefill)
		log.Warn("flood")
		log.Flush()
		text := out.String()
		if strings.Count(text, "flood") != logBurst+1 || !strings.Contains(text, "other") || !strings.Contains(text, "similar_suppressed=970") {
			t.Errorf("log:\n%s", text)
		}
	})
}

func TestLogDoesNotWaitForItsReader(t *testing.T) {
	t.Setenv("JOURNAL_STREAM", "")
	r, w := io.Pipe()
	defer r.Close()
	log := NewLog(w, slog.LevelDebug)
	for range 10 * logQueue {
		log.Debug("unread")
	}
	log.mu.Lock()
	defer log.mu.Unlock()
	if len(log.queue) > logQueue {
		t.Errorf("%d records wait", len(log.queue))
	}
}

func TestJournalEntryKeepsTextText(t *testing.T) {
	r := slog.NewRecord(time.Now(), slog.LevelWarn, "radio trouble", 0)
	r.Add("interface", "wlan0", "network", "a\x1b[2J\nb")
	message, priority, fields := journalEntry(r)
	if message != `radio trouble interface=wlan0 network="a\x1b[2J\nb"` || priority != journal.PriWarning ||
		fields["MESHRANK_INTERFACE"] != "wlan0" || strings.ContainsAny(fields["MESHRANK_NETWORK"], "\x1b\n") {
		t.Errorf("entry = %q, %v, %q", message, priority, fields)
	}
}
