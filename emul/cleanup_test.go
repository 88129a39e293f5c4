package emul_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/meshrank/meshrank/internal/testenv"
)

const pair = "[[link]]\nnodes = ['a', 'b']\n[[flow]]\nfrom = 'a'\nto = 'b'\n"

// offspring returns the running processes that the program started, however
// indirectly. They are known by the temporary directory that they inherited.
func (p *program) offspring() (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, _ := strconv.Atoi(entry.Name())
		env, _ := os.ReadFile(filepath.Join("/proc", entry.Name(), "environ"))
		if pid > 0 && pid != p.cmd.Process.Pid && bytes.Contains(env, []byte("TMPDIR="+p.tmp+"\x00")) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// tether ties a veth pair to the namespace of each of the program's offspring.
// The kernel deletes a pair only when one of its namespaces is really gone. It
// returns a function that waits for that, and for the end of the processes.
func (p *program) tether() (waitUntilGone func()) {
	p.t.Helper()
	witness := p.lab.Node("witness")
	pids := p.offspring()
	if len(pids) < 2 {
		p.t.Fatalf("found only the processes %d", pids)
	}
	for i, pid := range pids {
		name := fmt.Sprint("tether", i)
		p.lab.Must(witness.Netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: name}, PeerName: name, PeerNamespace: netlink.NsPid(pid)}))
	}
	return func() {
		p.t.Helper()
		p.lab.Until("its processes are gone", func() bool { return len(p.offspring()) == 0 })
		p.lab.Until("its namespaces are gone", func() bool {
			links, err := witness.Netlink.LinkList()
			return err == nil && !slices.ContainsFunc(links, func(l netlink.Link) bool { return l.Type() == "veth" })
		})
	}
}

func (p *program) expectNoFiles() {
	p.t.Helper()
	if left, _ := os.ReadDir(p.tmp); len(left) > 0 {
		p.t.Errorf("it left %v", left)
	}
}

func TestASignalLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	for signal, status := range map[syscall.Signal]int{syscall.SIGINT: 130, syscall.SIGTERM: 130, syscall.SIGKILL: 137} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			p := start(t, "run", write(t, "duration = '10m'\n"+pair))
			p.waitToSay("running for")
			waitUntilGone := p.tether()
			p.lab.Must(syscall.Kill(-p.cmd.Process.Pid, signal))
			p.expect(status)
			waitUntilGone()
			if signal != syscall.SIGKILL {
				p.expectNoFiles()
			}
		})
	}
}

func TestACrashedDaemonAndAStrayLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	p := start(t, "run", write(t, "duration = '8s'\n"+pair+`
		[[event]]
		at = "0s"
		node = "a"
		run = ["sh", "-c", "sleep 600 >/dev/null 2>&1 & echo in the back''ground"]`))
	p.waitToSay("in the background")
	waitUntilGone := p.tether()
	for _, pid := range p.offspring() {
		if name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid)); string(name) == "meshrankd\n" {
			p.lab.Must(syscall.Kill(pid, syscall.SIGABRT))
			break
		}
	}
	p.expect(1, "died (exit status 2); its last log lines", "SIGABRT", "packets sent")
	waitUntilGone()
	p.expectNoFiles()
}

func TestAFailedSetUpLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	p := start(t, "run", write(t, pair+"[[node]]\nname = 'b'\ndaemon = 'babeld'\nconfig = 'no such statement'"))
	p.expect(2, `babeld in "b" died`, "parse configuration")
	if left := p.offspring(); len(left) > 0 {
		t.Errorf("it left the processes %d", left)
	}
	p.expectNoFiles()
}

func TestTwoRunsAtOnceDoNotCollide(t *testing.T) {
	t.Parallel()
	path := write(t, "duration = '3s'\n"+pair+"[[expect]]\nmin_delivery = '100%'")
	first := start(t, "run", path)
	second := first.beside("run", path).start()
	first.expect(0)
	second.expect(0)
	first.expectNoFiles()
}

// asNobody makes the program run as a user without privilege.
func (p *program) asNobody() *program {
	p.t.Helper()
	testenv.Root(p.t)
	testenv.Need(p.t, os.Getenv("MESHRANK_USER_NAMESPACE") == "", "real root, to become another user")
	const nobody = 65534
	// That user may not be able to reach the programs where they were built.
	for _, name := range []string{"meshrank-emul", "meshrankd", "meshrankctl"} {
		content, err := os.ReadFile(filepath.Join(testenv.Programs(p.t), name))
		p.lab.Must(err)
		// A fork by another test would hold the file open for writing, and so
		// make it impossible to run.
		syscall.ForkLock.RLock()
		err = os.WriteFile(filepath.Join(p.tmp, name), content, 0o755)
		syscall.ForkLock.RUnlock()
		p.lab.Must(err)
	}
	p.lab.Must(os.Chown(p.tmp, nobody, nobody))
	p.cmd.Path, p.cmd.Dir = filepath.Join(p.tmp, "meshrank-emul"), p.tmp
	p.cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	return p
}

func TestAMeshNeedsNoRoot(t *testing.T) {
	t.Parallel()
	up := prepare(t, "up", "line").asNobody().start()
	up.waitToSay("The mesh is up")
	up.beside("exec", "a", "meshrankctl", "explain", "{ipv6:d}").start().expect(0, "fd77::4")
	up.lab.Must(up.cmd.Process.Kill())
	up.lab.Until("its processes are gone", func() bool { return len(up.offspring()) == 0 })
}
