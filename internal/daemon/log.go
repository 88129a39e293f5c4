package daemon

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/journal"

	"github.com/meshrank/meshrank/internal/textfile"
)

const (
	// Each message may come logBurst times at once, and then once in logRefill.
	// Debug messages are asked for, and exempt.
	logBurst  = 30
	logRefill = 5 * time.Second
	// logQueue is how many records may wait for a slow reader.
	logQueue = 512
)

// Log is a logger that never makes its caller wait, and that no neighbour can
// flood. What it drops is counted in the next record with the same message.
type Log struct {
	*slog.Logger
	level slog.LevelVar
	write func(slog.Record)

	mu      sync.Mutex
	budgets map[string]*budget
	queue   []slog.Record
	// idle, unless nil, is closed when the queue has been written.
	idle chan struct{}
}

type budget struct {
	// fullAt is when the whole burst is available again.
	fullAt  time.Time
	dropped int
}

// NewLog returns a Log that writes lines of text to w or, if standard error is
// the systemd journal, sends records with fields there.
func NewLog(w io.Writer, level slog.Level) *Log {
	text := slog.NewTextHandler(w, nil)
	toJournal, _ := journal.StderrIsJournalStream()
	l := &Log{budgets: map[string]*budget{}, write: func(r slog.Record) {
		if !toJournal || journal.Send(journalEntry(r)) != nil {
			_ = text.Handle(context.Background(), r) // There is nowhere to report it.
		}
	}}
	l.level.Set(level)
	l.Logger = slog.New(logHandler{log: l})
	return l
}

// Flush waits, for up to a second, until all records have been written.
func (l *Log) Flush() {
	l.mu.Lock()
	idle := l.idle
	l.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-time.After(time.Second):
		}
	}
}

func (l *Log) add(r slog.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.budgets[r.Message]
	if b == nil {
		b = &budget{}
		l.budgets[r.Message] = b
	}
	if b.fullAt.Before(r.Time) {
		b.fullAt = r.Time
	}
	if len(l.queue) >= logQueue || b.fullAt.Sub(r.Time) > (logBurst-1)*logRefill {
		b.dropped++
		return
	}
	if r.Level > slog.LevelDebug {
		b.fullAt = b.fullAt.Add(logRefill)
	}
	if b.dropped > 0 {
		r.AddAttrs(slog.Int("similar_suppressed", b.dropped))
		b.dropped = 0
	}
	l.queue = append(l.queue, r)
	if l.idle == nil {
		l.idle = make(chan struct{})
		go l.drain()
	}
}

func (l *Log) drain() {
	for {
		l.mu.Lock()
		records := l.queue
		l.queue = nil
		if len(records) == 0 {
			close(l.idle)
			l.idle = nil
			l.mu.Unlock()
			return
		}
		l.mu.Unlock()
		for _, r := range records {
			l.write(r)
		}
	}
}

type logHandler struct {
	log   *Log
	attrs []slog.Attr
}

func (h logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.log.level.Level()
}

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	r = r.Clone()
	r.AddAttrs(h.attrs...)
	h.log.add(r)
	return nil
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return logHandler{h.log, slices.Concat(h.attrs, attrs)}
}

// WithGroup ignores the group, as the journal's fields are flat.
func (h logHandler) WithGroup(string) slog.Handler { return h }

// journalEntry gives each attribute both in the message, for people, and as a
// field such as MESHRANK_INTERFACE, for journalctl to match.
func journalEntry(r slog.Record) (message string, priority journal.Priority, fields map[string]string) {
	message, fields = r.Message, map[string]string{"SYSLOG_IDENTIFIER": "meshrankd"}
	for a := range r.Attrs {
		value := a.Value.String()
		fields["MESHRANK_"+strings.ToUpper(a.Key)] = textfile.Printable(value)
		if quoted := strconv.Quote(value); value == "" || strings.ContainsAny(quoted, ` \`) {
			value = quoted
		}
		message += " " + a.Key + "=" + value
	}
	switch {
	case r.Level >= slog.LevelError:
		priority = journal.PriErr
	case r.Level >= slog.LevelWarn:
		priority = journal.PriWarning
	case r.Level >= slog.LevelInfo:
		priority = journal.PriInfo
	default:
		priority = journal.PriDebug
	}
	return message, priority, fields
}
