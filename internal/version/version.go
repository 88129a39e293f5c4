// Package version says which build of meshrank is running.
package version

import (
	"runtime/debug"
	"strings"
)

// stamp is set by the Makefile, through the linker.
var stamp string

// String returns the version, such as "1.2.0": the one stamped by the Makefile,
// else the one that the Go tool recorded, else "devel".
func String() string {
	recorded := ""
	if info, ok := debug.ReadBuildInfo(); ok {
		recorded = info.Main.Version
	}
	return choose(stamp, recorded)
}

func choose(stamped, recorded string) string {
	switch {
	case stamped != "":
		return stamped
	case recorded != "" && recorded != "(devel)":
		return strings.TrimPrefix(recorded, "v")
	}
	return "devel"
}
