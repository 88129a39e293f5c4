// Package emul answers "what will my mesh do?" for meshrankd and its rivals.
package emul

import "github.com/meshrank/meshrank/emul/internal/cli"

// Main is the program meshrank-emul. It returns the exit status.
func Main() int { return cli.Main() }
