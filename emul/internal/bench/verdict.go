package bench

import (
	"math"

	"github.com/meshrank/meshrank/emul/internal/report"
	"github.com/meshrank/meshrank/emul/internal/result"
)

// sheet holds one benchmark's runs.
type sheet struct {
	*benchmark
	jobs []*job
}

func (p *Plan) sheets() []sheet {
	var all []sheet
	for _, j := range p.jobs {
		if len(all) == 0 || all[len(all)-1].benchmark != j.bench {
			all = append(all, sheet{benchmark: j.bench})
		}
		last := &all[len(all)-1]
		last.jobs = append(last.jobs, j)
	}
	return all
}

func (s sheet) runs(variant string) []*result.Result {
	var runs []*result.Result
	for _, j := range s.jobs {
		if j.variant == variant && j.record != nil {
			runs = append(runs, j.record.Result)
		}
	}
	return runs
}

// verdict is a target's outcome.
type verdict struct {
	ours, theirs *report.Spread
	// value is the ratio of the medians or, without a rival, our median. It is
	// NaN if there is none.
	value float64
	word  string
}

const (
	held       = "held"
	missed     = "**missed**"
	unmeasured = "not measured"
)

func (s sheet) judge(t target) verdict {
	v := verdict{ours: t.measure.Over(s.runs(ours)), theirs: t.measure.Over(s.runs(t.rival)), value: math.NaN(), word: unmeasured}
	if v.ours == nil || t.rival != "" && v.theirs == nil {
		return v
	}
	if t.rival != "" && t.bound == atLeast && v.theirs.Median == 0 {
		return v // a rival that carried nothing was not working, and proves nothing
	}
	limit := t.limit
	if v.value = v.ours.Median; t.rival != "" {
		limit *= v.theirs.Median
		v.value /= v.theirs.Median
	}
	got := v.ours.Median
	// A run of ours that never got as far as the measure cannot be averaged away.
	if v.word = missed; v.ours.Missing == 0 &&
		(t.bound == atLeast && got >= limit || t.bound == atMost && got <= limit || t.bound == below && got < limit) {
		v.word = held
	}
	seeds := 0
	for _, j := range s.jobs {
		if j.variant == ours {
			seeds++
		}
	}
	limited := false
	for _, variant := range []string{ours, t.rival} {
		for _, r := range s.runs(variant) {
			limited = limited || r.CPULimited
		}
	}
	if len(s.runs(ours)) < seeds || t.rival != "" && len(s.runs(t.rival)) < seeds {
		v.word += ", on fewer seeds"
	}
	if limited {
		v.word += ", limited by CPU"
	}
	return v
}
