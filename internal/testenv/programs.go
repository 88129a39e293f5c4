package testenv

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

// Programs returns a directory that holds meshrankd, meshrankctl and
// meshrank-emul, statically built from this checkout. Tests must not write to
// it. MESHRANK_PROGRAMS names a directory where they are already built.
func Programs(t testing.TB) string {
	t.Helper()
	dir, err := programs()
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// Checkout returns the top directory of the source tree.
func Checkout(t testing.TB) string {
	t.Helper()
	dir, err := checkout()
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// startDir is read before any test can change directory.
var startDir, _ = os.Getwd()

func checkout() (string, error) {
	for dir := startDir; ; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
		if dir == filepath.Dir(dir) {
			return "", errors.New("no go.mod above the test's directory")
		}
	}
}

var programs = sync.OnceValues(func() (string, error) {
	if dir := os.Getenv("MESHRANK_PROGRAMS"); dir != "" {
		return dir, nil
	}
	top, err := checkout()
	if err != nil {
		return "", err
	}
	// The directory outlives the test, so that the Go tool links only what has
	// changed and the tests of all packages share one build.
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256([]byte(top))
	dir := filepath.Join(cache, "meshrank", "programs", fmt.Sprintf("%x", sum[:6]))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", fmt.Errorf("lock %s: %w", dir, err)
	}
	build := exec.Command("go", "build", "-o", dir+"/", "./cmd/...")
	build.Dir = top
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the programs: %w\n%s", err, out)
	}
	return dir, nil
})
