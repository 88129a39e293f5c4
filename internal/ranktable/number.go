package ranktable

import (
	"errors"
	"strconv"
	"strings"
	"unicode"
)

// marks is a set of decimal marks.
type marks uint8

const (
	point marks = 1 << iota
	comma
)

// groupers are the characters, beside the point and the comma, that set off
// thousands.
const groupers = " \u00a0\u202f\u2009'’"

// numeral is a cell that looks like a number, before its decimal mark is known.
type numeral struct {
	sign, digits, exponent string
	// unit is a currency, a percent sign or a word such as "ms".
	unit string
}

func isDigit(r rune) bool { return r >= '0' && r <= '9' }

func isCurrency(r rune) bool { return unicode.Is(unicode.Sc, r) }

// lex takes apart a cell such as "-$1,200.50", "1,5E-3" or "12 ms".
func lex(cell string) (n numeral, ok bool) {
	rest := cell
	take := func(belongs func(rune) bool) string {
		after := strings.TrimLeftFunc(rest, belongs)
		taken := rest[:len(rest)-len(after)]
		rest = after
		return strings.TrimSpace(taken)
	}
	isSign := func(r rune) bool { return strings.ContainsRune("+-−–", r) }

	n.sign = take(isSign)
	n.unit = take(isCurrency)
	take(unicode.IsSpace)
	n.sign += take(isSign)
	n.digits = take(func(r rune) bool { return isDigit(r) || strings.ContainsRune(".,"+groupers, r) })
	if len(rest) > 1 && (rest[0] == 'e' || rest[0] == 'E') && (isDigit(rune(rest[1])) || isSign(rune(rest[1]))) {
		rest = rest[1:]
		n.exponent = "e" + take(isSign) + take(isDigit)
	}
	n.unit += take(func(r rune) bool { return unicode.IsLetter(r) || isCurrency(r) || strings.ContainsRune("%/°", r) })
	if len([]rune(n.sign)) > 1 || rest != "" {
		return n, false
	}
	if n.sign != "" && n.sign != "+" {
		n.sign = "-"
	}
	_, asPoint := n.plain(point)
	_, asComma := n.plain(comma)
	return n, asPoint || asComma
}

// plain returns the numeral as strconv reads it, and whether it is well formed
// under the given decimal mark.
func (n numeral) plain(mark marks) (string, bool) {
	decimal, grouper := ".", ","
	if mark == comma {
		decimal, grouper = ",", "."
	}
	whole, fraction, _ := strings.Cut(n.digits, decimal)
	groups := strings.Split(strings.Map(func(r rune) rune {
		if strings.ContainsRune(groupers+grouper, r) {
			return ' '
		}
		return r
	}, whole), " ")
	if len(groups) > 1 {
		if first := groups[0]; first == "" || len(first) > 3 || first[0] == '0' || n.exponent != "" {
			return "", false
		}
		for _, group := range groups[1:] {
			if len(group) != 3 {
				return "", false
			}
		}
	}
	whole = strings.Join(groups, "")
	return n.sign + whole + "." + fraction + n.exponent, whole+fraction != "" && strings.TrimFunc(fraction, isDigit) == ""
}

// provenMark returns the only mark under which the numeral is well formed, or
// none: "0,5" proves a comma, and "1,500" and "7" prove nothing.
func (n numeral) provenMark() marks {
	_, asPoint := n.plain(point)
	_, asComma := n.plain(comma)
	switch {
	case asPoint == asComma:
		return 0
	case asPoint:
		return point
	}
	return comma
}

// chooseMarks prefers the user's word, then a column's own cells, then the
// file's.
func chooseMarks(decimal rune, inColumn, inFile marks) marks {
	switch {
	case decimal == '.':
		return point
	case decimal == ',':
		return comma
	case inColumn != 0:
		return inColumn
	}
	return inFile
}

// value reads the numeral. Where that depends on the decimal mark, it goes by
// the marks in use, or else by the one that is usual with the separator.
func (n numeral) value(inUse marks, separator rune) (float64, error) {
	mark := n.provenMark()
	switch {
	case mark != 0:
	case !strings.ContainsAny(n.digits, ".,"):
		mark = point
	case inUse == point || inUse == comma:
		mark = inUse
	case inUse == 0 && separator == ';' && strings.Contains(n.digits, ","):
		mark = comma
	case inUse == 0 && separator != ';' && strings.Contains(n.digits, "."):
		mark = point
	default:
		return 0, errors.New("may hold a decimal mark or a thousands separator; give --decimal point or --decimal comma")
	}
	text, _ := n.plain(mark)
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, errors.New("is not a finite number")
	}
	if n.unit == "%" {
		value /= 100
	}
	return value, nil
}
