// Package scenarios holds the scenario files that are built into meshrank-emul.
package scenarios

import "embed"

// Files holds one file, NAME.toml, for each built-in scenario.
//
//go:embed *.toml
var Files embed.FS
