package daemon

import (
	"testing"

	"github.com/meshrank/meshrank/internal/config"
)

func TestHealthVerdicts(t *testing.T) {
	for _, c := range []struct {
		presumed     bool
		rounds, want string
	}{
		{false, "+--+---+-++", "++++++----+"},
		{false, "-++", "--+"},
		{true, "---", "++-"},
	} {
		check := healthCheck{HealthCheck: config.HealthCheck{Failures: 3, Successes: 2}, healthy: c.presumed, untried: true}
		var got string
		for _, round := range c.rounds {
			check.record(map[rune]error{'-': errNoAnswer}[round])
			got += map[bool]string{true: "+", false: "-"}[check.healthy]
		}
		if got != c.want {
			t.Errorf("rounds %s gave %s, want %s", c.rounds, got, c.want)
		}
	}
}
