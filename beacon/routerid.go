package beacon

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// RouterID names the router that originates a route.
type RouterID [8]byte

// IsValid reports whether a router may use the ID: it is neither all zeroes
// nor all ones.
func (id RouterID) IsValid() bool {
	n := be.Uint64(id[:])
	return n != 0 && n != 1<<64-1
}

// String gives eight pairs of hexadecimal digits with colons between them, as
// babeld, BIRD and tcpdump print it.
func (id RouterID) String() string {
	text := make([]byte, 0, 3*len(id))
	for i := range id {
		text = append(hex.AppendEncode(text, id[i:i+1]), ':')
	}
	return string(text[:len(text)-1])
}

// MarshalText gives the form of [RouterID.String].
func (id RouterID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads the form of [RouterID.String].
func (id *RouterID) UnmarshalText(text []byte) error {
	var parsed RouterID
	pairs := strings.SplitN(string(text), ":", len(parsed))
	ok := len(pairs) == len(parsed)
	for i := 0; ok && i < len(pairs); i++ {
		b, err := hex.DecodeString(pairs[i])
		if ok = err == nil && len(b) == 1; ok {
			parsed[i] = b[0]
		}
	}
	if !ok {
		return fmt.Errorf("router-id %q: want eight hexadecimal pairs, such as 02:11:22:ff:fe:33:44:55", text)
	}
	*id = parsed
	return nil
}
