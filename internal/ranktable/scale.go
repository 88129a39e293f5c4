package ranktable

import (
	"fmt"
	"strings"

	"github.com/meshrank/meshrank/internal/textfile"
	"github.com/meshrank/meshrank/rank"
)

// Scaling says where the ends of a column's scale came from.
type Scaling string

// The scalings.
const (
	// AsIs is for a column that lies within 0..1.
	AsIs Scaling = "none"
	// Fixed is a range that the user gave.
	Fixed Scaling = "range"
	// ByMaximum runs from zero to the column's largest value.
	ByMaximum Scaling = "maximum"
	// ByExtremes runs from a negative minimum to the maximum, or to zero.
	ByExtremes Scaling = "extremes"
)

// Column says how an attribute's readings became scores from 0 to 1.
type Column struct {
	Name          string  `json:"name"`
	LowerIsBetter bool    `json:"lower_is_better"`
	Scaling       Scaling `json:"scaling"`
	Min           float64 `json:"min"`
	Max           float64 `json:"max"`
}

func (c Column) scale() rank.Scale {
	if c.LowerIsBetter {
		return rank.Scale{Worst: c.Max, Best: c.Min}
	}
	return rank.Scale{Worst: c.Min, Best: c.Max}
}

func (t *Table) scales(options Options) ([]Column, error) {
	columns := make([]Column, len(t.columns))
	for i := range t.columns {
		columns[i] = t.columns[i].ownScale()
	}
	for _, list := range options.Lower {
		names := strings.Split(list, ",")
		if _, err := t.find(list); err == nil {
			names = []string{list}
		}
		for _, name := range names {
			i, err := t.find(name)
			if err != nil {
				return nil, fmt.Errorf("--lower: %w", err)
			}
			columns[i].LowerIsBetter = true
		}
	}
	for _, text := range options.Ranges {
		if err := t.applyRange(columns, text); err != nil {
			return nil, fmt.Errorf("--range %s: %w", quote(text), err)
		}
	}
	return columns, nil
}

func (c *column) ownScale() Column {
	own := Column{Name: c.name}
	for _, r := range c.readings {
		own.Min, own.Max = min(own.Min, r.value), max(own.Max, r.value)
	}
	switch {
	case own.Min < 0:
		own.Scaling = ByExtremes
	case own.Max > 1:
		own.Scaling = ByMaximum
	default:
		own.Scaling, own.Max = AsIs, 1
	}
	return own
}

// applyRange reads COLUMN=MIN:MAX or COLUMN=MIN..MAX.
func (t *Table) applyRange(columns []Column, text string) error {
	equals := strings.LastIndex(text, "=")
	low, high, ok := strings.Cut(strings.Replace(text[equals+1:], "..", ":", 1), ":")
	if equals < 0 || !ok {
		return fmt.Errorf("write COLUMN=MIN:MAX, such as %s", quote(t.columns[0].name+"=0:100"))
	}
	i, err := t.find(text[:equals])
	if err != nil {
		return err
	}
	c := &columns[i]
	if c.Min, err = rangeEnd(low); err != nil {
		return err
	}
	if c.Max, err = rangeEnd(high); err != nil {
		return err
	}
	if c.Min >= c.Max {
		return fmt.Errorf("the minimum must be below the maximum; if lower is better, add --lower %s", quote(c.Name))
	}
	// For cells such as "85%", 0:100 can only mean 0%:100%.
	if t.columns[i].percent && c.Max > 1 && !strings.Contains(high, "%") {
		c.Min, c.Max = c.Min/100, c.Max/100
	}
	c.Scaling = Fixed
	return nil
}

func rangeEnd(text string) (float64, error) {
	n, ok := lex(strings.TrimSpace(text))
	if !ok || n.unit != "" && n.unit != "%" {
		return 0, fmt.Errorf("%s is not a number", quote(text))
	}
	value, err := n.value(point, ',')
	if err != nil {
		return 0, fmt.Errorf("%s %w", quote(text), err)
	}
	return value, nil
}

// find returns the column with a heading, in whatever case and spacing if only
// one matches so.
func (t *Table) find(name string) (int, error) {
	squeeze := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	var headings []string
	var similar []int
	for i, c := range t.columns {
		if c.name == name {
			return i, nil
		}
		if strings.EqualFold(squeeze(c.name), squeeze(name)) {
			similar = append(similar, i)
		}
		headings = append(headings, c.name)
	}
	if len(similar) == 1 {
		return similar[0], nil
	}
	return 0, fmt.Errorf("no column is headed %s; the nearest is %s", quote(name), quote(textfile.Nearest(name, headings)))
}
