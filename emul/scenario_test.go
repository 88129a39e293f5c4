package emul_test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/meshrank/meshrank/emul"
	"github.com/meshrank/meshrank/emul/internal/backend"
	"github.com/meshrank/meshrank/emul/internal/scenario"
	"github.com/meshrank/meshrank/internal/testenv"
)

// mustPass runs a scenario on netns, and returns its result.
func mustPass(t *testing.T, path string) *emul.Result {
	t.Helper()
	p := start(t, "run", path, "--backend", "netns", "--json")
	status := p.wait()
	var r emul.Result
	if err := json.Unmarshal([]byte(p.stdout()), &r); err != nil {
		t.Fatalf("status %d, %v\n%s", status, err, p.stderr())
	}
	if status != 0 || !r.Passed || r.SettleSeconds == nil {
		t.Fatalf("status %d, failures %q, expectations %+v\n%s", status, r.Failures, r.Checks, p.stderr())
	}
	return &r
}

// TestScenarioFiles runs every netns scenario that expects something.
func TestScenarioFiles(t *testing.T) {
	t.Parallel()
	paths, _ := filepath.Glob("testdata/*.toml")
	for _, path := range append(paths, scenario.Builtin()...) {
		s, err := backend.Load(path, "", "", nil)
		if err != nil {
			t.Fatal(err)
		}
		if s.Backend != scenario.Netns || len(s.Expectations) == 0 {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			mustPass(t, path)
		})
	}
}

func TestLeipzigConverges(t *testing.T) {
	t.Parallel()
	graph, err := filepath.Abs(testenv.Data(t, "leipzig-wifi.json"))
	if err != nil {
		t.Fatal(err)
	}
	r := mustPass(t, write(t, fmt.Sprintf("duration = '3s'\nsettle = '3m'\n[layout]\nkind = 'import'\nfile = %q\n", graph)))
	if len(r.Nodes) != 87 || r.Reachability.Connected < 86*85 {
		t.Errorf("%d nodes, %+v", len(r.Nodes), r.Reachability)
	}
	t.Logf("settled after %.1f s; at the end %+v", *r.SettleSeconds, *r.Reachability)
}

func TestRunFromGo(t *testing.T) {
	t.Parallel()
	seed := uint64(7)
	r, err := emul.Run(t.Context(), "line", emul.Options{Backend: "sim", Daemon: "meshrankd:saw", Seed: &seed})
	if err != nil {
		t.Fatal(err)
	}
	if !r.Passed || r.Backend != "sim" || r.Daemon != "meshrankd:saw" || r.Seed != 7 {
		t.Errorf("got %+v", r)
	}
}
