package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/meshrank/meshrank/internal/testenv"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// entry matches the first word of a tagged paragraph.
var entry = regexp.MustCompile(`(?m)^\.T[PQ]\n\.B[IR]? "?([a-z-][a-z0-9-]*)`)

func TestManPagesListEveryVerbAndOption(t *testing.T) {
	for program, page := range map[string]string{
		"meshrankd": "meshrankd.8", "meshrankctl": "meshrankctl.1", "meshrank-emul": "meshrank-emul.1",
	} {
		c := describe(t, program)
		var want, have []string
		for _, verb := range append(c.verbs, c) {
			if verb != c {
				want = append(want, verb.name)
			}
			for _, o := range verb.options {
				want = append(want, "--"+o.name)
			}
		}
		for _, m := range entry.FindAllStringSubmatch(strings.ReplaceAll(read(t, "man/"+page), `\-`, "-"), -1) {
			have = append(have, m[1])
		}
		for _, word := range want {
			if !slices.Contains(have, word) {
				t.Errorf("man/%s has no entry for %s", page, word)
			}
		}
		for _, word := range have {
			if !slices.Contains(want, word) {
				t.Errorf("man/%s has an entry for %s, which %s --help does not list", page, word, program)
			}
		}
	}
}

func TestManPagesFormatCleanly(t *testing.T) {
	pages, _ := filepath.Glob("man/*")
	out, err := exec.Command(testenv.Command(t, "groff"), append([]string{"-man", "-Tutf8", "-ww", "-z"}, pages...)...).CombinedOutput()
	if err != nil || len(out) > 0 || len(pages) == 0 {
		t.Errorf("groff on %v: %v\n%s", pages, err, out)
	}
}
