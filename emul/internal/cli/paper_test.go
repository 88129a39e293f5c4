package cli

import (
	"io"
	"slices"
	"strings"
	"testing"
)

func TestPaperGridFlags(t *testing.T) {
	grid, err := paperGrid(true, "250, 100,250", 3)
	if err != nil || !slices.Equal(grid.Nodes, []int{250, 100}) || grid.Seeds != 3 {
		t.Errorf("got %+v, %v", grid, err)
	}
	for args, want := range map[string]string{
		"--nodes 100,many": `"many" is not a number`,
		"--nodes 0":        "from 1 to",
		"--seeds -1":       "--seeds must be",
		"--jobs 0":         "--jobs must be",
		"extra":            "usage: meshrank-emul paper",
		"--report":         "no trial is finished",
	} {
		err := runPaper(t.Context(), append(strings.Fields(args), "--out", t.TempDir()), io.Discard, io.Discard)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got error %v, want %q", args, err, want)
		}
	}
}
