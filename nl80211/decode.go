package nl80211

import (
	"fmt"
	"math"

	"github.com/mdlayher/netlink"
)

type decoder = netlink.AttributeDecoder

// each calls visit on every attribute in data.
func each(data []byte, visit func(*decoder)) error {
	ad, err := netlink.NewAttributeDecoder(data)
	if err != nil {
		return err
	}
	for ad.Next() {
		visit(ad)
	}
	return ad.Err()
}

// inside calls visit on every attribute nested in the current one.
func inside(ad *decoder, visit func(*decoder)) {
	ad.Do(func(data []byte) error { return each(data, visit) })
}

// guard runs a parser of package wifi, which indexes attributes without looking
// at their lengths.
func guard[T any](parse func() (T, error)) (parsed T, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("attribute too short: %v", cause)
		}
	}()
	return parse()
}

// saturate converts to an int that means the same on 32-bit machines.
func saturate(n uint64) int { return int(min(n, math.MaxInt32)) }

// level is a power in dBm. Drivers give 0 before they have measured anything,
// and no radio receives that much.
func level(dBm int) Optional[int] { return Optional[int]{dBm, dBm != 0} }
