package tomlfile

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"
)

func parse(t *testing.T, text string) *Table {
	t.Helper()
	file, err := Parse("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestLinesTellTheTablesOfAnArrayApart(t *testing.T) {
	file := parse(t, `text = """
[[link]] \"""
snr = "is no key here""""
[[link]] # 4
snr = 1
[link.fade]
"to.dB" = 2
[[ link ]] # 8
note = '# ] \'

snr = 3
fade."to.dB" = 4
hops = [ # 13
  {at = 1979-05-27 07:32:00},
  # nothing
  {x = [1, [2]], at = 2},
]`)
	var got []int
	for _, link := range file.Tables("link") {
		got = append(got, link.Line(""), link.Line("snr"), link.Table("fade").Line("to.dB"))
		for _, hop := range link.Tables("hops") {
			got = append(got, hop.Line("at"))
		}
	}
	if want := []int{4, 5, 7, 8, 11, 12, 14, 16}; !slices.Equal(got, want) {
		t.Errorf("got lines %v, want %v", got, want)
	}
}

func TestSyntaxErrorsSuggestTheFix(t *testing.T) {
	for line, want := range map[string]string{
		"a = 10s":                          "go in quotes",
		"a = wlan0":                        "go in quotes",
		"a = “x”":                          "straight quotes",
		"a\u00a0= 1":                       "no-break",
		"a = −95":                          "plain hyphen",
		"a = True":                         "lower case",
		"a = 0,05":                         "decimal point",
		"; comment":                        "comments start with #",
		"interface wlan0":                  "key = value",
		"first = 2":                        "set it once",
		"a = \"unfinished":                 "newline",
		"a =":                              "expected value",
		"a = " + strings.Repeat("[", 1000): "nested more than",
		strings.Repeat("a.", 1000) + "a=1": "nested more than",
	} {
		_, err := Parse("f", []byte("first = 1\n"+line+"\nlast = 3\n"))
		var e *Error
		if !errors.As(err, &e) || e.Line != 2 || !strings.Contains(e.Message, want) {
			t.Errorf("%.20q: got %v, want line 2 and %s", line, err, want)
		}
	}
}

func TestValues(t *testing.T) {
	file := parse(t, `s = " x "
		list = "one"
		i = 3.0
		f = 2
		fs = [1, 2.5]
		b = "Off"
		k = " TWO"
		[only]`)
	if file.String("s", "") != "x" || file.Verbatim("s") != " x " || file.String("absent", "d") != "d" ||
		!slices.Equal(file.Strings("list"), []string{"one"}) || file.Int("i", 0, 0, 9) != 3 || file.Float("f", 0, 0, 9) != 2 ||
		!slices.Equal(file.Floats("fs"), []float64{1, 2.5}) || file.Bool("b", true) ||
		Keyword(file, "k", "one", "one", "two") != "two" || len(file.Tables("only")) != 1 {
		t.Error("a value was misread")
	}
	if err := file.Err(); err != nil {
		t.Error(err)
	}
}

func TestAllProblemsAreReportedUnknownKeysFirst(t *testing.T) {
	file := parse(t, "i = 1.5\ns = 1\ntabs = [1]\ntab = 1\n\"\\u001b\" = 1\n[t]\nnamr = 1")
	file.Int("i", 0, 0, 9)
	file.String("s", "")
	file.Tables("tabs")
	file.Table("tab")
	file.Table("t").Require("name")
	want := `f:5: unknown key "\x1b"; did you mean "i"?
f:7: unknown key "namr" in [t]; did you mean "name"?
f:1: i: "1.5" is not a whole number from 0 to 9
f:2: s: expected text in quotes, but found a number
f:3: tabs: expected tables, each written [[tabs]], but found a list
f:4: tab: expected one table, written [tab], but found a number
f:6: t needs "name"`
	if err := file.Err(); err == nil || err.Error() != want {
		t.Errorf("got:\n%v\nwant:\n%s", err, want)
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "1.5s": 1500 * time.Millisecond, "20 MS": 20 * time.Millisecond, "2 min": 2 * time.Minute, "1m 30s": 90 * time.Second,
	} {
		if got, err := ParseDuration(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"5": "needs a unit", "1,5s": "comma", "1 5s": "space inside", "soon": "not a length", "": "not a length", "inf": "not a length",
	} {
		if _, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}
