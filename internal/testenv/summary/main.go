// Summary turns the output of go test -json into a line a test, with the whole
// output of those that fail. It fails if a test does, if none ran, or, when CI
// is set, if one is skipped.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
)

func main() {
	if !summarize(os.Stdin, os.Stdout, os.Getenv("CI") != "") {
		os.Exit(1)
	}
}

// event is a line of go test -json; see go doc test2json.
type event struct {
	Action, Package, Test, Output string
	Elapsed                       float64
}

type summary struct {
	out io.Writer
	// held is the output of the tests that have not ended, by package and test.
	held                    map[string]map[string]string
	passed, failed, skipped int
	broken                  bool
}

func summarize(in io.Reader, out io.Writer, strict bool) (ok bool) {
	s := summary{out: out, held: map[string]map[string]string{}}
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, 16<<20)
	for lines.Scan() {
		var e event
		if json.Unmarshal(lines.Bytes(), &e) != nil {
			fmt.Fprintln(out, lines.Text())
			continue
		}
		s.take(e)
	}
	if err := lines.Err(); err != nil {
		fmt.Fprintln(out, "reading test results:", err)
		return false
	}
	fmt.Fprintf(out, "%d passed, %d failed, %d skipped, subtests included\n", s.passed, s.failed, s.skipped)
	if strict && s.skipped > 0 {
		fmt.Fprintln(out, "FAIL: CI is set, so a skipped test is a failure")
		return false
	}
	return !s.broken && s.failed == 0 && s.passed+s.skipped > 0
}

func (s *summary) take(e event) {
	switch {
	case e.Action == "build-output":
		fmt.Fprint(s.out, e.Output)
	case e.Action == "output" && e.Test == "":
		if e.Output != "PASS\n" {
			fmt.Fprint(s.out, e.Output)
		}
	case e.Action == "output":
		if s.held[e.Package] == nil {
			s.held[e.Package] = map[string]string{}
		}
		if !strings.HasPrefix(e.Output, "=== ") {
			s.held[e.Package][e.Test] += e.Output
		}
	case e.Action == "fail" && e.Test == "":
		// After a timeout or a crash, the cause is with a test that never ended.
		s.broken = true
		for _, test := range slices.Sorted(maps.Keys(s.held[e.Package])) {
			fmt.Fprintf(s.out, "--- FAIL: %s (did not end)\n%s", test, s.held[e.Package][test])
		}
	case e.Test != "" && (e.Action == "pass" || e.Action == "fail" || e.Action == "skip"):
		s.end(e)
	}
}

func (s *summary) end(e event) {
	output := s.held[e.Package][e.Test]
	delete(s.held[e.Package], e.Test)
	switch e.Action {
	case "pass":
		s.passed++
		if !strings.Contains(e.Test, "/") {
			fmt.Fprintf(s.out, "--- PASS: %s (%.2fs)\n", e.Test, e.Elapsed)
		}
		return
	case "fail":
		s.failed++
	case "skip":
		s.skipped++
	}
	fmt.Fprint(s.out, output)
}
