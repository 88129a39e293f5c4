// Package textfile reads text as people save it, and makes text from anywhere
// safe to show.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = "\ufeff"

// Read returns the decoded text of a file of at most maxBytes.
func Read(path string, maxBytes int64) (string, error) {
	raw, err := ReadBytes(path, maxBytes)
	if err != nil {
		return "", err
	}
	text, err := Decode(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadBytes returns the content of a file of at most maxBytes.
func ReadBytes(path string, maxBytes int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxBytes+1))
	if err != nil {
		return nil, err
	}
	if int64(len(raw)) > maxBytes {
		return nil, fmt.Errorf("%s: larger than the limit of %d bytes", path, maxBytes)
	}
	return raw, nil
}

// Decode turns a file's bytes into UTF-8 with "\n" line ends and no byte-order
// mark. It reads UTF-8, UTF-16 and UTF-32, and takes anything else for
// Windows-1252; Guessed tells when it did.
func Decode(raw []byte) (string, error) {
	var (
		text string
		err  error
	)
	switch width, order := wideEncoding(raw); {
	case width > 0:
		text, err = decodeWide(raw, width, order)
	case utf8.Valid(raw):
		text = string(raw)
	default:
		text = decodeLegacy(raw)
	}
	if err != nil {
		return "", err
	}
	if strings.ContainsRune(text, 0) {
		return "", errors.New("not a text file: it holds NUL bytes")
	}
	// Joining files leaves marks at the start of later lines too.
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	text = strings.ReplaceAll(text, "\n"+byteOrderMark, "\n")
	// DOS ended files with Ctrl-Z.
	return strings.TrimSuffix(strings.TrimLeft(text, byteOrderMark), "\x1a"), nil
}

// Guessed reports whether raw is in a legacy code page. No file says which one,
// so the characters outside ASCII that Decode returns for it may be wrong.
func Guessed(raw []byte) bool {
	width, _ := wideEncoding(raw)
	return width == 0 && !utf8.Valid(raw)
}

// wideEncoding recognises UTF-16 and UTF-32 by their mark, or UTF-16 by the
// zero half of an ASCII character. The width is zero for any other encoding.
func wideEncoding(raw []byte) (width int, order binary.ByteOrder) {
	has := func(mark string) bool { return bytes.HasPrefix(raw, []byte(mark)) }
	switch zero := bytes.IndexByte(raw, 0); {
	case has("\xff\xfe\x00\x00"):
		return 4, binary.LittleEndian
	case has("\x00\x00\xfe\xff"):
		return 4, binary.BigEndian
	case has("\xff\xfe"):
		return 2, binary.LittleEndian
	case has("\xfe\xff"):
		return 2, binary.BigEndian
	case len(raw)%2 != 0 || bytes.Count(raw, []byte{0}) <= len(raw)/4:
		return 0, nil
	case zero%2 == 1:
		return 2, binary.LittleEndian
	}
	return 2, binary.BigEndian
}

func decodeWide(raw []byte, width int, order binary.ByteOrder) (string, error) {
	if len(raw)%width != 0 {
		return "", fmt.Errorf("UTF-%d text ends in the middle of a character; save it again as UTF-8", 8*width)
	}
	if width == 4 {
		runes := make([]rune, len(raw)/4)
		for i := range runes {
			runes[i] = rune(order.Uint32(raw[4*i:]))
		}
		return string(runes), nil
	}
	units := make([]uint16, len(raw)/2)
	for i := range units {
		units[i] = order.Uint16(raw[2*i:])
	}
	return string(utf16.Decode(units)), nil
}

// windows1252 holds the characters 0x80 to 0x9f; the others equal their code
// points. A table of all code pages would not fit the programs' size budget.
var windows1252 = []rune("€\ufffd‚ƒ„…†‡ˆ‰Š‹Œ\ufffdŽ\ufffd\ufffd‘’“”•–—˜™š›œ\ufffdžŸ")

// decodeLegacy keeps what is valid UTF-8, since a file that two editors have
// touched holds both encodings.
func decodeLegacy(raw []byte) string {
	var b strings.Builder
	for line := range bytes.Lines(bytes.TrimPrefix(raw, []byte(byteOrderMark))) {
		if utf8.Valid(line) {
			b.Write(line)
			continue
		}
		for _, c := range line {
			if c >= 0x80 && c < 0xa0 {
				b.WriteRune(windows1252[c-0x80])
			} else {
				b.WriteRune(rune(c))
			}
		}
	}
	return b.String()
}
