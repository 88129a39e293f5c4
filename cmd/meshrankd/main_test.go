package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Every case ends before the daemon would start.
func TestCommandLine(t *testing.T) {
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "meshrankd.toml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	good, empty, bad := file("[[interface]]\nname = \"mesh0\"\n"), file(""), file("\nrankng = \"saw\"\n")
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"--help"}, 0, "Usage: meshrankd"},
		{[]string{"--version"}, 0, "meshrankd "},
		{[]string{"--check", "--config", good}, 0, "is valid"},
		{[]string{"--check", "mesh0", "--announce", "10.0.0.0/8", "mesh1", "--config=" + empty}, 0, "is valid"},
		{[]string{"--check", "--config", bad}, exitUsage, bad + ":2"},
		{[]string{"--check", "--config", good + ".absent"}, exitUsage, "no such file"},
		{[]string{"--check", "--config", good, "--announce", "10.0.0.300"}, exitUsage, "10.0.0.300"},
		{[]string{"--check", "--\x1b[2J"}, exitUsage, "--help"},
	} {
		var out strings.Builder
		if status := run(c.args, &out, &out); status != c.status || !strings.Contains(out.String(), c.want) || strings.Contains(out.String(), "\x1b") {
			t.Errorf("%q: status %d, output %q; want %d and %q", c.args, status, out.String(), c.status, c.want)
		}
	}
}
