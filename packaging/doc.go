// Package packaging holds what is shipped beside the programs: the service
// files, the reference configuration, man pages and shell completion. Its tests
// keep them in step with the programs.
package packaging

//go:generate go test -run TestCompletionIsCurrent -update
