// Package testenv tells tests what the machine offers. A test that lacks
// something is skipped with the reason, or fails when CI is set.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Need ends the test unless ok. What names the missing thing, as in "root".
func Need(t testing.TB, ok bool, what string) {
	t.Helper()
	switch {
	case ok:
	case os.Getenv("CI") != "":
		t.Fatalf("needs %s (CI is set, so this is not skipped)", what)
	default:
		t.Skipf("needs %s", what)
	}
}

// Root ends the test unless it runs as root.
func Root(t testing.TB) {
	t.Helper()
	Need(t, os.Geteuid() == 0, "root")
}

// Command returns the path of an installed program. It also looks in the
// directories that only root has in its PATH.
func Command(t testing.TB, name string) string {
	t.Helper()
	for _, try := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(try); err == nil {
			return path
		}
	}
	Need(t, false, "the program "+name+" (make setup installs it)")
	return ""
}

// Data returns the path of a file in the directory of third-party test data
// that MESHRANK_TESTDATA names.
func Data(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("MESHRANK_TESTDATA")
	Need(t, dir != "", "MESHRANK_TESTDATA, the directory that holds "+name)
	path := filepath.Join(dir, name)
	_, err := os.Stat(path)
	Need(t, err == nil, path)
	return path
}
