// Command meshrank-emul runs a mesh described in a scenario file, with meshrankd
// or its rivals, and reports what became of the traffic.
package main

import (
	"os"

	"github.com/meshrank/meshrank/emul"
)

func main() { os.Exit(emul.Main()) }
