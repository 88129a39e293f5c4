package ranktable

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/meshrank/meshrank/internal/textfile"
)

// namesPerCycle is how many members of a cycle are listed.
const namesPerCycle = 8

// Print writes the ranking for a terminal.
func (r *Ranking) Print(w io.Writer) error {
	out := bufio.NewWriter(w)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	heading, verdict := r.verdictColumn()
	fmt.Fprint(table, "RANK\tNAME\t", heading)
	for _, c := range r.Columns {
		fmt.Fprint(table, "\t", textfile.Printable(c.Name))
	}
	for i, c := range r.Candidates {
		fmt.Fprintf(table, "\n%d\t%s\t%s", i+1, textfile.Printable(c.Name), verdict(c))
		for _, score := range c.Scores {
			fmt.Fprint(table, "\t", optional("%.2f", score))
		}
	}
	fmt.Fprint(table, "\n\n")
	if err := table.Flush(); err != nil {
		return err
	}
	for _, line := range r.remarks() {
		fmt.Fprintln(out, textfile.Printable(line))
	}
	return out.Flush()
}

func (r *Ranking) verdictColumn() (string, func(Candidate) string) {
	switch first := r.Candidates[0]; {
	case first.Utility != nil:
		return "UTILITY", func(c Candidate) string { return optional("%.3f", c.Utility) }
	case first.Wins != nil:
		return "WINS", func(c Candidate) string { return optional("%g", c.Wins) }
	}
	return "LEAD", func(c Candidate) string { return optional("%.3f", c.Lead) }
}

func optional(format string, x *float64) string {
	if x == nil {
		return "-"
	}
	return fmt.Sprintf(format, *x)
}

func (r *Ranking) remarks() []string {
	lines := []string{fmt.Sprintf("Ranked by %s on scores from 0 (worst) to 1 (best):", r.Method)}
	coupled := false
	for _, c := range r.Columns {
		lines = append(lines, "  "+c.describe())
		coupled = coupled || c.Scaling == ByMaximum || c.Scaling == ByExtremes
	}
	if coupled {
		lines = append(lines, "A scale taken from the rows lets one row reorder the others; --range fixes it.")
	}
	for _, cycle := range r.Cycles {
		names := strings.Join(cycle[:min(len(cycle), namesPerCycle)], ", ")
		if len(cycle) > namesPerCycle {
			names += fmt.Sprintf(" and %d more", len(cycle)-namesPerCycle)
		}
		lines = append(lines, "These beat each other in a cycle, so no order of them is right for every pair: "+names+".")
	}
	return append(lines, r.Notes...)
}

func (c Column) describe() string {
	better := "higher"
	if c.LowerIsBetter {
		better = "lower"
	}
	how := map[Scaling]string{
		AsIs:       "within 0..1, not scaled",
		Fixed:      fmt.Sprintf("fixed range %g..%g", c.Min, c.Max),
		ByMaximum:  fmt.Sprintf("scaled by its maximum, %g", c.Max),
		ByExtremes: fmt.Sprintf("has negative values, so scaled over %g..%g", c.Min, c.Max),
	}[c.Scaling]
	return fmt.Sprintf("%s: %s is better; %s", c.Name, better, how)
}
