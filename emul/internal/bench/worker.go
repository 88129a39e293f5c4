package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/meshrank/meshrank/emul/internal/result"
	"github.com/meshrank/meshrank/emul/internal/vm"
)

// WorkerFlag, as the first argument of the bench command, makes it call Work
// with the others. That is how several runs share one boot of the VM.
const WorkerFlag = "--worker"

// outcome is what became of one run.
type outcome struct {
	Result *result.Result `json:"result"`
	Error  string         `json:"error"`
}

// Work takes a scenario file, a back end, a seed and some daemons. It runs the
// scenario with each daemon in turn, and writes each outcome as JSON.
func Work(ctx context.Context, self string, args []string, w io.Writer) error {
	if len(args) < 4 {
		return errors.New("a worker needs a scenario, a back end, a seed and a daemon")
	}
	for _, variant := range args[3:] {
		o := runOnce(ctx, self, args[0], args[1], args[2], variant)
		if err := errors.Join(ctx.Err(), json.NewEncoder(w).Encode(o)); err != nil {
			return err
		}
	}
	return nil
}

func runOnce(ctx context.Context, self, file, backend, seed, variant string) outcome {
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, self, "run", file, "--backend", backend, "--seed", seed, "--daemon", variant, "--json")
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	// An interrupted run takes its mesh down.
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = 30 * time.Second
	err := cmd.Run()
	var r result.Result
	if json.Unmarshal(stdout.Bytes(), &r) != nil {
		return outcome{Error: fmt.Sprintf("no result (%v): %s", err, lastLines(stderr.String()))}
	}
	if len(r.Failures) > 0 {
		return outcome{Error: strings.Join(r.Failures, "; ")}
	}
	return outcome{Result: &r}
}

func lastLines(text string) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(len(lines)-3, 0):], " / ")
}

// execute makes a batch's runs, and calls done once for each.
func (p *Plan) execute(ctx context.Context, b *batch, done func(*job, outcome)) {
	first := b.jobs[0]
	seed := strconv.FormatUint(first.seed, 10)
	if !b.guest {
		done(first, runOnce(ctx, p.Self, first.file, string(first.backend), seed, first.variant))
		return
	}
	args := []string{p.Self, "bench", WorkerFlag, first.file, string(first.backend), seed}
	for _, j := range b.jobs {
		args = append(args, j.variant)
	}
	var stderr bytes.Buffer
	reader, writer := io.Pipe()
	go func() {
		status, err := vm.Run(ctx, vm.Command{Args: args, Preload: p.preload(ctx, b), Stdout: writer, Stderr: &stderr})
		if err == nil {
			err = fmt.Errorf("the VM ended with status %d: %s", status, lastLines(stderr.String()))
		}
		writer.CloseWithError(err)
	}()
	decoder := json.NewDecoder(reader)
	for _, j := range b.jobs {
		var o outcome
		if err := decoder.Decode(&o); err != nil {
			o = outcome{Error: err.Error()}
		}
		done(j, o)
	}
	// This waits for the VM to end; the error only says that it has.
	_, _ = io.Copy(io.Discard, reader)
}
