package rank

import "math"

// utilitySteps is the number of steps to which utilities are rounded, so that
// the order of a sum's terms does not break a tie.
const utilitySteps = 1e14

// column summarises one attribute over the candidates that have it.
type column struct {
	weight, mean, worst, best float64
}

func (c *column) valueOrMean(v Value) float64 {
	if v.known {
		return v.v
	}
	return c.mean
}

// summarize returns a column whose weight is still its variance (equation 2).
func summarize(candidates [][]Value, attribute int) column {
	c := column{worst: 1}
	sum, count := 0.0, 0.0
	for _, candidate := range candidates {
		if v := candidate[attribute]; v.known {
			sum += v.v
			count++
			c.worst, c.best = min(c.worst, v.v), max(c.best, v.v)
		}
	}
	if c.best <= c.worst {
		return column{mean: c.best, worst: c.best, best: c.best}
	}
	c.mean = sum / count
	for _, candidate := range candidates {
		d := c.valueOrMean(candidate[attribute]) - c.mean
		c.weight += float64(d * d)
	}
	c.weight /= count
	return c
}

// scoreBy gives each candidate its utility under the weights of equation 3.
func (s *Sorter) scoreBy(utility func([]Value, []column) float64, candidates [][]Value) {
	if len(candidates) == 0 {
		return
	}
	s.columns = zeroed(s.columns, len(candidates[0]))
	total := 0.0
	for i := range s.columns {
		s.columns[i] = summarize(candidates, i)
		total += s.columns[i].weight
	}
	for i := range s.columns {
		if total > 0 {
			s.columns[i].weight /= total
		} else {
			s.columns[i].weight = 1 / float64(len(s.columns))
		}
	}
	for i, c := range candidates {
		s.scores[i] = math.Round(float64(utility(c, s.columns)*utilitySteps)) / utilitySteps
	}
}

func weightedSum(candidate []Value, columns []column) float64 {
	sum := 0.0
	for i, v := range candidate {
		sum += float64(columns[i].weight * columns[i].valueOrMean(v))
	}
	return sum
}

func weightedProduct(candidate []Value, columns []column) float64 {
	product := 1.0
	for i, v := range candidate {
		product *= power(columns[i].valueOrMean(v), columns[i].weight)
	}
	return product
}

// power returns x to the power of w, for w in 0..1. math.Pow rounds differently
// from one architecture to the next; square roots do not.
func power(x, w float64) float64 {
	result := 1.0
	for bit := 1.0; w > 0 && bit > 0x1p-60; bit = float64(bit / 2) {
		if w >= bit {
			w -= bit
			result *= x
		}
		x = math.Sqrt(x)
	}
	return result
}

func closeness(candidate []Value, columns []column) float64 {
	toBest, toWorst := 0.0, 0.0
	for i, v := range candidate {
		c := &columns[i]
		below, above := c.weight*(c.best-c.valueOrMean(v)), c.weight*(c.valueOrMean(v)-c.worst)
		toBest += float64(below * below)
		toWorst += float64(above * above)
	}
	if toBest == 0 {
		return 1
	}
	return math.Sqrt(toWorst) / (math.Sqrt(toBest) + math.Sqrt(toWorst))
}
