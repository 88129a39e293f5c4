package live

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/meshrank/meshrank/internal/textfile"
)

// quietLimit is the longest that a run stays silent.
const quietLimit = 5 * time.Second

// progress writes whole lines, which suit a log as well as a terminal.
type progress struct {
	mu   sync.Mutex
	w    io.Writer
	last time.Time
}

func newProgress(w io.Writer) *progress {
	if w == nil {
		w = io.Discard
	}
	return &progress{w: w, last: time.Now()}
}

func (p *progress) say(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.last = time.Now()
	fmt.Fprintln(p.w, textfile.Printable(fmt.Sprintf(format, args...)))
}

// occasionally speaks only if nothing has been said for a while.
func (p *progress) occasionally(format string, args ...any) {
	p.mu.Lock()
	due := time.Since(p.last) >= quietLimit
	p.mu.Unlock()
	if due {
		p.say(format, args...)
	}
}

// quote shows another program's output, indented.
func (p *progress) quote(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for line := range strings.Lines(text) {
		line = strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "    ")
		fmt.Fprintln(p.w, strings.TrimRight("         "+textfile.Printable(line), " "))
	}
}
