// Package doctortest causes each finding of meshrankctl doctor with real
// daemons. Those that need a radio are in its radio subdirectory.
package doctortest
