package beacon

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"hash"

	"golang.org/x/crypto/blake2s"
)

// Algorithm is a way to compute a packet's MAC.
type Algorithm string

// The algorithms, under the names that babeld and BIRD give them.
const (
	HMACSHA256 Algorithm = "hmac-sha256"
	BLAKE2s128 Algorithm = "blake2s128"
	// BLAKE2s256 is known to BIRD and not to babeld.
	BLAKE2s256 Algorithm = "blake2s256"
)

// Key is a secret shared by the routers of a link, with its algorithm. It gives
// no way to get the secret back: printing, logging or marshalling a Key, or
// anything that holds one, shows the algorithm at most.
type Key struct {
	algorithm Algorithm
	// secret is a pointer to a string because fmt follows that under no verb,
	// even in an unexported field, where it cannot call String.
	secret *string
}

// NewKey copies the secret, which is best 32 random bytes. BLAKE2s takes no more
// than that.
func NewKey(algorithm Algorithm, secret []byte) (Key, error) {
	switch {
	case algorithm != HMACSHA256 && algorithm != BLAKE2s128 && algorithm != BLAKE2s256:
		// The name is not repeated: it may be a secret in the wrong place.
		return Key{}, fmt.Errorf("unknown MAC algorithm: want %s, %s or %s", HMACSHA256, BLAKE2s128, BLAKE2s256)
	case len(secret) == 0:
		return Key{}, errors.New("the key is empty")
	case algorithm != HMACSHA256 && len(secret) > blake2s.Size:
		return Key{}, fmt.Errorf("the key has %d bytes, and %s takes at most %d", len(secret), algorithm, blake2s.Size)
	}
	text := string(secret)
	return Key{algorithm: algorithm, secret: &text}, nil
}

// Algorithm returns the key's algorithm.
func (k Key) Algorithm() Algorithm { return k.algorithm }

// Equal reports whether two keys have the same algorithm and secret.
func (k Key) Equal(other Key) bool {
	if k.secret == nil || other.secret == nil {
		return k == other
	}
	return k.algorithm == other.algorithm && subtle.ConstantTimeCompare([]byte(*k.secret), []byte(*other.secret)) == 1
}

// String names the algorithm only.
func (k Key) String() string { return string(k.algorithm) + " key" }

// signer computes one key's MACs.
type signer struct {
	size int
	// appendMAC is a closure so that the keyed state is out of fmt's reach too.
	appendMAC func(dst, pseudoHeader, packet []byte) []byte
}

func newSigner(k Key) (signer, error) {
	var (
		h   hash.Hash
		err error
	)
	switch k.algorithm {
	case HMACSHA256:
		h = hmac.New(sha256.New, []byte(*k.secret))
	case BLAKE2s128:
		h, err = blake2s.New128([]byte(*k.secret))
	case BLAKE2s256:
		h, err = blake2s.New256([]byte(*k.secret))
	default:
		err = errors.New("not made by NewKey")
	}
	if err != nil {
		return signer{}, err
	}
	return signer{size: h.Size(), appendMAC: func(dst, pseudoHeader, packet []byte) []byte {
		h.Reset()
		h.Write(pseudoHeader)
		h.Write(packet)
		return h.Sum(dst)
	}}, nil
}
