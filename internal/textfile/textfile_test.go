package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	for _, c := range []struct {
		name, raw, want string
		guessed         bool
	}{
		{"empty", "", "", false},
		{"UTF-8", "aü\n", "aü\n", false},
		{"marks", "\xef\xbb\xbfa\n\xef\xbb\xbfb", "a\nb", false},
		{"line ends", "a\r\nb\rc\r\r\nd\n\x1a", "a\nb\nc\nd\n", false},
		{"UTF-16LE", "\xff\xfea\x00\xfc\x00\x3d\xd8\xe1\xdc", "aü📡", false},
		{"UTF-16BE", "\xfe\xff\x00a\x00\xfc", "aü", false},
		{"UTF-16LE without a mark", "a\x00b\x00", "ab", false},
		{"UTF-16BE without a mark", "\x00a\x00b", "ab", false},
		{"UTF-32LE", "\xff\xfe\x00\x00a\x00\x00\x00", "a", false},
		{"UTF-32BE", "\x00\x00\xfe\xff\x00\x00\x00a", "a", false},
		{"Windows-1252", "\x80\xfc\x9f", "€üŸ", true},
		{"two editors", "ü\n\xfc\n", "ü\nü\n", true},
	} {
		got, err := Decode([]byte(c.raw))
		if guessed := Guessed([]byte(c.raw)); err != nil || got != c.want || guessed != c.guessed {
			t.Errorf("%s: got %q, guessed %t, %v", c.name, got, guessed, err)
		}
	}
	for raw, want := range map[string]string{"\xff\xfea": "middle of a character", "\x7fELF\x02\x01\x01\x00\x00": "not a text file"} {
		if _, err := Decode([]byte(raw)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", raw, err, want)
		}
	}
}

func TestReadKeepsToItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("ab\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if text, err := Read(path, 4); text != "ab\n" || err != nil {
		t.Errorf("at the limit: %q, %v", text, err)
	}
	if _, err := Read(path, 3); err == nil || !strings.Contains(err.Error(), "limit of 3 bytes") {
		t.Errorf("past the limit: %v", err)
	}
}

func TestPrintable(t *testing.T) {
	for s, want := range map[string]string{
		`wlan0 "ü" \`:  `wlan0 "ü" \`,
		"\x1b[2J\n\a":  `\x1b[2J\n\a`,
		"\u009b\u202e": `\u009b\u202e`,
		"\xff":         `\xff`,
	} {
		if got := Printable(s); got != want {
			t.Errorf("Printable(%q) = %s, want %s", s, got, want)
		}
	}
}

func TestNearest(t *testing.T) {
	known := []string{"name", "type", "cost", "hello_interval"}
	for word, want := range map[string]string{"tpye": "type", "NAME": "name", "rxcost": "cost", "interval": "hello_interval"} {
		if got := Nearest(word, known); got != want {
			t.Errorf("Nearest(%q) = %q, want %q", word, got, want)
		}
	}
	if got := Nearest("x", nil); got != "" {
		t.Errorf("with nothing known: %q", got)
	}
}
