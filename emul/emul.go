// Package emul answers "what will my mesh do?" for meshrankd and its rivals. It
// is the program meshrank-emul, and a way to run scenarios from Go.
package emul

import (
	"context"
	"io"

	"github.com/meshrank/meshrank/emul/internal/backend"
	"github.com/meshrank/meshrank/emul/internal/cli"
	"github.com/meshrank/meshrank/emul/internal/live"
	"github.com/meshrank/meshrank/emul/internal/result"
)

// Result is the outcome of a run, with the fields that `meshrank-emul run
// --json` prints.
type Result = result.Result

// Options are the flags of `meshrank-emul run`. The zero value runs a scenario
// as it is written, in silence.
type Options struct {
	// Backend is "hwsim", "netns" or "sim".
	Backend string
	// Daemon is, for example, "babeld" or "meshrankd:saw".
	Daemon string
	Seed   *uint64
	// Approximate lets a back end leave out what it cannot model.
	Approximate bool
	// Progress receives lines of text, and Capture a pcap file.
	Progress, Capture io.Writer
}

// Run runs the scenario in a file, or the built-in one of that name. An
// expectation that does not hold is no error: see Result.Passed.
//
// The netns back end needs the privilege to make network namespaces, which root
// has and `unshare --map-root-user` gives. The hwsim back end starts the
// calling program again inside a virtual machine, where its main is not reached.
func Run(ctx context.Context, scenario string, opts Options) (*Result, error) {
	s, err := backend.Load(scenario, opts.Backend, opts.Daemon, opts.Seed)
	if err != nil {
		return nil, err
	}
	if opts.Progress == nil {
		opts.Progress = io.Discard
	}
	return backend.Run(ctx, s, live.Options{Progress: opts.Progress, Capture: opts.Capture, Approximate: opts.Approximate})
}

// Main is the program meshrank-emul. It returns the exit status.
func Main() int { return cli.Main() }
