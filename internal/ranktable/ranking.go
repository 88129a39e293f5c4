package ranktable

import (
	"fmt"
	"slices"

	"github.com/meshrank/meshrank/rank"
)

// maxCycleSearch is the most candidates that are searched for cycles, which
// takes a comparison of every pair.
const maxCycleSearch = 2000

// Options holds the user's choices, as typed.
type Options struct {
	Method rank.Method
	// Lower names the columns in which lower is better, singly or in lists
	// with commas.
	Lower []string
	// Ranges fixes columns' scales: COLUMN=MIN:MAX.
	Ranges []string
}

// Ranking is what meshrankctl rank prints. Its JSON names are part of the
// product's interface.
type Ranking struct {
	// Order and Candidates run from best to worst.
	Order      []string    `json:"order"`
	Method     rank.Method `json:"method"`
	Candidates []Candidate `json:"candidates"`
	Columns    []Column    `json:"columns"`
	// Cycles is nil where no search was made.
	Cycles      [][]string `json:"cycles"`
	Comparisons int        `json:"comparisons"`
	Notes       []string   `json:"notes"`
}

// Candidate is a ranked row.
type Candidate struct {
	Name string `json:"name"`
	// Scores has one for each column, from 0 to 1, or nil for an empty cell.
	Scores []*float64 `json:"scores"`
	// Utility comes from the traditional methods, Wins from PMADM, and Lead,
	// over the next in the order, from all pairwise methods.
	Utility *float64 `json:"utility,omitempty"`
	Wins    *float64 `json:"wins,omitempty"`
	Lead    *float64 `json:"lead,omitempty"`
}

// Rank orders the table's candidates.
func (t *Table) Rank(options Options) (*Ranking, error) {
	columns, err := t.scales(options)
	if err != nil {
		return nil, err
	}
	r := &Ranking{Method: options.Method, Columns: columns, Notes: append([]string{}, t.notes...)}
	set, err := r.score(t)
	if err != nil {
		return nil, err
	}
	result, err := rank.Sort(options.Method, set)
	if err != nil {
		return nil, err
	}
	r.Comparisons = result.Comparisons
	pairwise := !slices.Contains([]rank.Method{rank.SAW, rank.WP, rank.TOPSIS}, r.Method)
	for place, i := range result.Order {
		c := Candidate{Name: t.names[i], Scores: make([]*float64, len(columns))}
		for j, v := range set[i] {
			if score, ok := v.Get(); ok {
				c.Scores[j] = &score
			}
		}
		if r.Method == rank.PMADM {
			c.Wins = &result.Scores[i]
		}
		if !pairwise {
			c.Utility = &result.Scores[i]
		} else if place+1 < len(set) {
			c.Lead = new(rank.Compare(set[i], set[result.Order[place+1]]))
		}
		r.Order, r.Candidates = append(r.Order, c.Name), append(r.Candidates, c)
	}
	if pairwise {
		return r, r.findCycles(t.names, set)
	}
	return r, nil
}

func (r *Ranking) score(t *Table) ([][]rank.Value, error) {
	set := make([][]rank.Value, len(t.names))
	for i := range set {
		set[i] = make([]rank.Value, len(r.Columns))
	}
	for j, c := range r.Columns {
		beyond := 0
		for i, reading := range t.columns[j].readings {
			if !reading.known {
				continue
			}
			v, err := c.scale().Value(reading.value)
			if err != nil {
				return nil, fmt.Errorf("column %s: %w", quote(c.Name), err)
			}
			set[i][j] = v
			if reading.value < c.Min || reading.value > c.Max {
				beyond++
			}
		}
		if beyond > 0 {
			r.Notes = append(r.Notes, fmt.Sprintf("Values of %s beyond its range count as the nearer end: %d of them.", c.Name, beyond))
		}
	}
	return set, nil
}

func (r *Ranking) findCycles(names []string, set [][]rank.Value) error {
	if len(set) > maxCycleSearch {
		r.Notes = append(r.Notes, fmt.Sprintf("Cycles are not looked for among more than %d candidates.", maxCycleSearch))
		return nil
	}
	cycles, err := rank.Cycles(set)
	r.Cycles = make([][]string, len(cycles))
	for c, members := range cycles {
		for _, i := range members {
			r.Cycles[c] = append(r.Cycles[c], names[i])
		}
	}
	return err
}
