package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestRankCommand(t *testing.T) {
	path := filepath.Join(t.TempDir(), "relays.csv")
	if err := os.WriteFile(path, []byte("name,x,y\na,0.1,0.8\nb,0.2,0.5\nc,0.9,0.65\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	for flags, want := range map[string][]string{
		"":                          {"c", "a", "b"},
		"--method saw":              {"c", "b", "a"},
		"--method=PMADM":            {"c", "a", "b"},
		"--lower x,y":               {"b", "a", "c"},
		"--range x=0:100 --lower y": {"b", "c", "a"},
	} {
		var stdout, stderr strings.Builder
		status := run(t.Context(), append([]string{"--json", "rank", path}, strings.Fields(flags)...), &stdout, &stderr)
		var got struct{ Order []string }
		if err := json.Unmarshal([]byte(stdout.String()), &got); err != nil || status != exitOK || !slices.Equal(got.Order, want) {
			t.Errorf("%q: status %d, order %v, %v %s; want %v", flags, status, got.Order, err, &stderr, want)
		}
	}
	for _, c := range []struct {
		args   []string
		status int
		says   string
	}{
		{[]string{"--help"}, exitOK, "--lower"},
		{nil, exitUsage, "usage: meshrankctl rank"},
		{[]string{path, "--method", "best"}, exitUsage, "the methods are"},
		{[]string{path, "--decimal", "x"}, exitUsage, "point or comma"},
		{[]string{path, "--lower", "z"}, exitUsage, `no column is headed "z"`},
		{[]string{path + ".old"}, exitFailed, "relays.csv.old"},
		{[]string{os.DevNull}, exitFailed, "the file is empty"},
	} {
		var output strings.Builder
		status := run(t.Context(), append([]string{"rank"}, c.args...), &output, &output)
		if status != c.status || !strings.Contains(output.String(), c.says) {
			t.Errorf("%q: status %d and %q; want %d and %q", c.args, status, &output, c.status, c.says)
		}
	}
}
