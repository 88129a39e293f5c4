package paper

import (
	"bytes"
	"context"
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

//go:embed ns3/network.cc
var networkSource string

// ErrNoNS3 says that the simulator cannot be built on this machine.
var ErrNoNS3 = errors.New("the experiment needs g++ and ns-3 3.37 (on Debian 12: apt-get install g++ libns3-dev)")

// Build returns the path of the ns-3 program, which it compiles into the user's
// cache unless it is there.
func Build(ctx context.Context, progress io.Writer) (string, error) {
	version, err := compiler(ctx, "#include <ns3/wifi-net-device.h>\n", "-E").Output()
	if err != nil {
		if ctx.Err() != nil {
			return "", ctx.Err()
		}
		return "", ErrNoNS3
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	// The headers are in the name, so that a new ns-3 gets a new program.
	sum := sha256.Sum256(append(version, networkSource...))
	program := filepath.Join(cache, "meshrank", "ns3", fmt.Sprintf("network-%x", sum[:8]))
	if _, err := os.Stat(program); err == nil {
		return program, nil
	}

	fmt.Fprintln(progress, "compiling the ns-3 program")
	if err := os.MkdirAll(filepath.Dir(program), 0o755); err != nil {
		return "", fmt.Errorf("making a cache for the ns-3 program: %w", err)
	}
	partial := fmt.Sprintf("%s.%d", program, os.Getpid())
	defer os.Remove(partial)
	output, err := compiler(ctx, networkSource, "-O1", "-o", partial,
		"-lns3-wifi", "-lns3-core", "-lns3-network", "-lns3-mobility", "-lns3-propagation").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("compiling the ns-3 program, which is written for ns-3 3.37: %w\n%s", err, bytes.TrimSpace(output))
	}
	return program, os.Rename(partial, program)
}

func compiler(ctx context.Context, source string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "g++", append([]string{"-std=c++17", "-x", "c++", "-"}, args...)...)
	cmd.Stdin = strings.NewReader(source)
	return cmd
}
