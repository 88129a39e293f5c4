package rank

import (
	"errors"
	"fmt"
)

// ErrInvalid is wrapped by every error that this package returns.
var ErrInvalid = errors.New("rank: invalid input")

// Value is one attribute of a candidate. The zero Value is a missing one.
type Value struct {
	v     float64
	known bool
}

// Known returns a Value that holds v, which should lie in 0..1.
func Known(v float64) Value { return Value{v, true} }

// Values returns a candidate with no attribute missing.
func Values(vs ...float64) []Value {
	c := make([]Value, len(vs))
	for i, v := range vs {
		c[i] = Known(v)
	}
	return c
}

// Get returns the number, and whether there is one.
func (v Value) Get() (float64, bool) { return v.v, v.known }

// Scale maps readings linearly to 0..1. Best is above Worst for a benefit, such
// as bandwidth, and below it for a cost, such as delay.
//
// Choose the ends once. A scale taken from the candidates, such as their
// maximum, lets a change in one of them reorder the others.
type Scale struct {
	Worst, Best float64
}

// Value returns the score of a reading; one beyond an end scores as that end.
// It fails on NaN, on infinities and on a scale whose ends are equal.
func (s Scale) Value(reading float64) (Value, error) {
	if !finite(s.Worst) || !finite(s.Best) || s.Worst == s.Best {
		return Value{}, fmt.Errorf("%w: a scale from %v to %v: its ends must be finite and differ", ErrInvalid, s.Worst, s.Best)
	}
	if !finite(reading) {
		return Value{}, fmt.Errorf("%w: the reading is %v", ErrInvalid, reading)
	}
	offset, span := reading-s.Worst, s.Best-s.Worst
	if !finite(span) {
		offset, span = float64(reading/2)-float64(s.Worst/2), float64(s.Best/2)-float64(s.Worst/2)
	}
	return Known(min(max(offset/span, 0), 1)), nil
}

// check reports why c is not a candidate with n attributes, if it is not.
func check(c []Value, n int) error {
	if len(c) != n {
		return fmt.Errorf("%w: %d attributes where the others have %d", ErrInvalid, len(c), n)
	}
	for i, v := range c {
		if valid := v.v >= 0 && v.v <= 1; !valid {
			return fmt.Errorf("%w: attribute %d is %v, not a number from 0 to 1", ErrInvalid, i, v.v)
		}
	}
	return nil
}

func checkAll(candidates [][]Value) error {
	for i, c := range candidates {
		if err := check(c, len(candidates[0])); err != nil {
			return fmt.Errorf("%w (candidate %d)", err, i)
		}
	}
	return nil
}
