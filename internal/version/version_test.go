package version

import "testing"

func TestChoose(t *testing.T) {
	for _, tt := range []struct{ stamped, recorded, want string }{
		{"1.2.0", "v1.1.0", "1.2.0"},
		{"", "v1.1.0", "1.1.0"},
		{"", "(devel)", "devel"},
		{"", "", "devel"},
	} {
		if got := choose(tt.stamped, tt.recorded); got != tt.want {
			t.Errorf("choose(%q, %q) = %q, want %q", tt.stamped, tt.recorded, got, tt.want)
		}
	}
}
