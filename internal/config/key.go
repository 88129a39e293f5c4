package config

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/meshrank/meshrank/internal/textfile"
	"github.com/meshrank/meshrank/internal/tomlfile"
)

const (
	// maxKeys bounds the keys of one interface, each of which adds a MAC to
	// every packet.
	maxKeys         = 8
	maxKeyFileBytes = 4096
	// Shorter keys are accepted, since a mesh may use one already.
	soundKeyBytes = 16
)

// Algorithm is a MAC algorithm of RFC 8967.
type Algorithm string

// The algorithms, by the names that babeld gives them.
const (
	HMACSHA256 Algorithm = "hmac-sha256"
	BLAKE2s128 Algorithm = "blake2s128"
)

// Key is a named authentication key.
type Key struct {
	Name      string
	Algorithm Algorithm
	// secret hides behind a pointer, so that no formatting verb, logger or
	// encoder reaches it.
	secret *string
}

// Secret returns the key's bytes.
func (k Key) Secret() []byte {
	if k.secret == nil {
		return nil
	}
	return []byte(*k.secret)
}

// Equal reports whether two keys have the same name, algorithm and secret.
func (k Key) Equal(other Key) bool {
	return k.Name == other.Name && k.Algorithm == other.Algorithm && slices.Equal(k.Secret(), other.Secret())
}

// errOutOfReach marks a key that only the running service can read.
var errOutOfReach = errors.New("systemd passed no credentials: $CREDENTIALS_DIRECTORY is not set")

func (r *reader) readKey(t *tomlfile.Table) {
	t.Require("name")
	key := Key{
		Name:      tomlfile.Scalar(t, "name", "", parseNonEmpty),
		Algorithm: tomlfile.Keyword(t, "algorithm", HMACSHA256, HMACSHA256, BLAKE2s128),
	}
	if key.Name != "" && slices.ContainsFunc(r.keys, func(k Key) bool { return k.Name == key.Name }) {
		t.Errorf("name", "another key is named %q", key.Name)
	}
	sources := slices.DeleteFunc([]string{"secret", "password", "file", "credential"}, func(k string) bool { return !t.Has(k) })
	if len(sources) == 1 {
		r.readSecret(t, sources[0], &key)
	} else {
		t.Errorf("", "a key needs exactly one of secret, password, file and credential")
	}
	r.keys = append(r.keys, key)
}

func (r *reader) readSecret(t *tomlfile.Table, source string, key *Key) {
	secret, err := r.secretFrom(t, source)
	longest := 64
	if key.Algorithm == BLAKE2s128 {
		longest = 32
	}
	switch {
	case r.check && (errors.Is(err, errOutOfReach) || errors.Is(err, fs.ErrPermission)):
		r.warnf("the key %q was not checked: %v", key.Name, err)
	case err != nil:
		t.Errorf(source, "%v", err)
	case len(secret) == 0 || len(secret) > longest:
		t.Errorf(source, "a key for %s has 1 to %d bytes, not %d", key.Algorithm, longest, len(secret))
	default:
		key.secret = &secret
		if len(secret) < soundKeyBytes {
			r.warnf("the key %q has only %d bytes; 32 random ones are advised", key.Name, len(secret))
		}
	}
}

func (r *reader) secretFrom(t *tomlfile.Table, source string) (string, error) {
	text := t.String(source, "")
	if text == "" {
		return "", errors.New("is empty")
	}
	switch source {
	case "secret":
		return decodeHex(text)
	case "password":
		// Its spaces are part of it, as they are in BIRD.
		return t.Verbatim(source), nil
	case "credential":
		if strings.Contains(text, "/") {
			return "", errors.New("give the credential's name, not a path")
		}
		dir := os.Getenv("CREDENTIALS_DIRECTORY")
		if dir == "" {
			return "", errOutOfReach
		}
		text = filepath.Join(dir, text)
	case "file":
		if !filepath.IsAbs(text) {
			text = filepath.Join(r.dir, text)
		}
	}
	// Opening a FIFO would block a reload for ever.
	if info, err := os.Stat(text); err == nil && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a regular file", text)
	}
	content, err := textfile.Read(text, maxKeyFileBytes)
	if err != nil {
		return "", err
	}
	return decodeHex(content)
}

func decodeHex(text string) (string, error) {
	digits := strings.ReplaceAll(strings.Join(strings.Fields(text), ""), ":", "")
	secret, err := hex.DecodeString(strings.TrimPrefix(digits, "0x"))
	if err != nil {
		// The library's error quotes a byte of the key.
		return "", errors.New(`the key is not an even number of hexadecimal digits; make one with "openssl rand -hex 32", or give text as password`)
	}
	return string(secret), nil
}

// keyNamed does not repeat a name that it lacks: it may be a misplaced secret.
func (r *reader) keyNamed(name string) (Key, error) {
	var names []string
	for _, key := range r.keys {
		if key.Name == name {
			return key, nil
		}
		names = append(names, fmt.Sprintf("%q", key.Name))
	}
	if len(names) == 0 {
		return Key{}, errors.New("lists the names of [[key]] tables, and the file has none")
	}
	return Key{}, fmt.Errorf("no [[key]] has this name; there are %s", strings.Join(names, ", "))
}

// redact hides what looks like a key in a message, for when one was pasted
// where a name, a path or a keyword belongs.
func redact(message string) string {
	const shortest = 20
	var b strings.Builder
	for message != "" {
		n := len(message) - len(strings.TrimLeft(message, "0123456789abcdefABCDEF"))
		if n >= shortest {
			b.WriteString("[hidden]")
		} else {
			n = max(n, 1)
			b.WriteString(message[:n])
		}
		message = message[n:]
	}
	return b.String()
}
