package routes

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/meshrank/meshrank/internal/testenv"
)

const isolatedVariable = "MESHRANK_ROUTES_ISOLATED"

// TestMain runs the tests again in a network namespace of their own.
func TestMain(m *testing.M) {
	if os.Getenv(isolatedVariable) == "" && os.Geteuid() == 0 {
		cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
		cmd.Env = append(os.Environ(), isolatedVariable+"=1")
		cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
		cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
		if cmd.Start() == nil {
			_ = cmd.Wait()
			os.Exit(cmd.ProcessState.ExitCode())
		}
	}
	os.Exit(m.Run())
}

// ip runs ip(8), which is independent of the code under test, and returns its
// output with single spaces between words and semicolons between lines.
func ip(t testing.TB, format string, args ...any) string {
	t.Helper()
	line := fmt.Sprintf(format, args...)
	out, err := exec.Command(testenv.Command(t, "ip"), strings.Fields(line)...).CombinedOutput()
	if err != nil {
		t.Fatalf("ip %s: %v: %s", line, err, out)
	}
	return strings.Join(strings.Fields(strings.ReplaceAll(strings.TrimSpace(string(out)), "\n", " ; ")), " ")
}

// network makes the veth pair a and b, and returns the index of a.
func network(t testing.TB) int {
	t.Helper()
	testenv.Need(t, os.Getenv(isolatedVariable) != "", "root and a network namespace")
	ip(t, "link set lo up")
	ip(t, "link add name a type veth peer name b")
	t.Cleanup(func() { ip(t, "link del dev a") })
	ip(t, "link set dev a up")
	ip(t, "link set dev b up")
	return link(t, "a").Index
}

func reader(t testing.TB) *Reader {
	t.Helper()
	r, err := NewReader()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r
}

func link(t testing.TB, name string) Link {
	t.Helper()
	links, err := reader(t).Links()
	for _, l := range links {
		if l.Name == name {
			return l
		}
	}
	t.Fatal(errors.Join(errors.New("no link "+name), err))
	return Link{}
}

func eventually[T comparable](t testing.TB, want T, get func() T) {
	t.Helper()
	for end := time.Now().Add(30 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		got := get()
		if got == want {
			return
		}
		if time.Now().After(end) {
			t.Fatalf("got  %v\nwant %v", got, want)
		}
	}
}

func to(prefix string) Destination { return Destination{Prefix: netip.MustParsePrefix(prefix)} }

func via(index int, addr string) Hop { return Hop{index, netip.MustParseAddr(addr)} }
