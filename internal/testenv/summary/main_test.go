package main

import (
	"strings"
	"testing"
)

func TestSummarize(t *testing.T) {
	const (
		said    = `{"Action":"output","Package":"p","Test":"TestA","Output":"the reason\n"}` + "\n"
		passed  = said + `{"Action":"pass","Package":"p","Test":"TestA"}` + "\n"
		failed  = said + `{"Action":"fail","Package":"p","Test":"TestA"}` + "\n"
		skipped = said + `{"Action":"skip","Package":"p","Test":"TestA"}` + "\n"
		crashed = said + `{"Action":"fail","Package":"p"}` + "\n"
	)
	for _, tt := range []struct {
		name, in           string
		strict, ok, reason bool
	}{
		{"pass", passed, true, true, false},
		{"failure", passed + failed, false, false, true},
		{"skip", passed + skipped, false, true, true},
		{"skip in CI", passed + skipped, true, false, true},
		{"crash", passed + crashed, false, false, true},
		{"no tests", "", false, false, false},
	} {
		var out strings.Builder
		ok := summarize(strings.NewReader(tt.in), &out, tt.strict)
		if reason := strings.Contains(out.String(), "the reason"); ok != tt.ok || reason != tt.reason {
			t.Errorf("%s: ok = %v, want %v; shows output = %v, want %v\n%s", tt.name, ok, tt.ok, reason, tt.reason, &out)
		}
	}
}
