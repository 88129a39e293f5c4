package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"
)

const (
	defaultClients = 32
	// reservedClients are admitted beyond the limit if they are privileged, so
	// that readers cannot lock the operator out.
	reservedClients = 4
)

// Options holds the settings of a Server that can change while it runs.
type Options struct {
	// Group may read; empty means the daemon's own group.
	Group string
	// MaxClients bounds the connections; zero means 32.
	MaxClients int
	// Log, unless nil, is told when the limit starts to refuse.
	Log *slog.Logger
}

// Server answers on a control socket.
type Server struct {
	path     string
	file     fs.FileInfo
	listener *net.UnixListener
	handler  Handler
	events   journal
	// largeTable is held while a large route table is in memory for a client.
	largeTable chan struct{}
	// patience is how long a client may take to send its request, or to make
	// room for more of the answer.
	patience time.Duration

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu         sync.Mutex
	options    Options
	counters   Counters
	lastLogged time.Time
}

// Listen creates the socket at path and answers on it until Close. It replaces
// a stale socket, but returns ErrInUse for a live one.
func Listen(path string, handler Handler, options Options) (*Server, error) {
	s := newServer(handler)
	if err := s.listen(path, options); err != nil {
		s.stop()
		return nil, fmt.Errorf("control socket %s: %w", path, err)
	}
	return s, nil
}

func newServer(handler Handler) *Server {
	s := &Server{handler: handler, largeTable: make(chan struct{}, 1), patience: 5 * time.Second}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s
}

func (s *Server) listen(path string, options Options) (err error) {
	s.path = path
	if s.listener, err = bind(path); err != nil {
		return err
	}
	if s.file, err = os.Lstat(path); err == nil {
		err = s.Configure(options)
	}
	if err != nil {
		s.Close()
		return err
	}
	s.running.Go(s.accept)
	return nil
}

// Configure changes the options. After an error the old ones stay in force.
func (s *Server) Configure(options Options) error {
	if s.ownsPath() {
		if err := grant(s.path, options.Group); err != nil {
			return err
		}
	}
	options.MaxClients = cmp.Or(options.MaxClients, defaultClients)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.options = options
	return nil
}

func (s *Server) ownsPath() bool {
	now, err := os.Lstat(s.path)
	return err == nil && os.SameFile(now, s.file)
}

// Publish records an event and passes it to followers. It never waits for them.
func (s *Server) Publish(e Event) {
	e.Time = time.Now()
	s.events.add(e)
}

// Close removes the socket, cancels the calls to the Handler, and waits until
// every client is gone.
func (s *Server) Close() error {
	s.stop()
	if s.ownsPath() {
		os.Remove(s.path)
	}
	err := s.listener.Close()
	s.running.Wait()
	return err
}

func (s *Server) accept() {
	for {
		conn, err := s.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			// Descriptors or memory have run out, which passes.
			time.Sleep(100 * time.Millisecond)
			continue
		}
		uid, err := peerUID(conn)
		privileged := err == nil && (uid == 0 || uid == uint32(os.Geteuid()))
		if !s.admit(privileged) {
			refuse(conn)
			continue
		}
		s.running.Go(func() {
			defer s.release()
			s.serve(conn, privileged)
		})
	}
}

func (s *Server) admit(privileged bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	limit := s.options.MaxClients
	if privileged {
		limit += reservedClients
	}
	if s.counters.Clients < limit {
		s.counters.Clients++
		return true
	}
	s.counters.Refused++
	if log := s.options.Log; log != nil && time.Since(s.lastLogged) > time.Minute {
		s.lastLogged = time.Now()
		log.Warn("limit reached", "limit", "control_clients", "value", s.options.MaxClients)
	}
	return false
}

func (s *Server) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counters.Clients--
}

// refuse cannot block: a new connection's buffer is empty.
func refuse(conn net.Conn) {
	defer conn.Close()
	_ = json.NewEncoder(conn).Encode(header{codeBusy, "too many clients are connected (limits.control_clients)"})
}
