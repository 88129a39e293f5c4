package tomlfile

import (
	"strconv"
	"strings"
)

// maxDepth bounds nesting, which costs the TOML library quadratic time.
const maxDepth = 32

func child(path, key string) string     { return path + "\x00" + key }
func element(path string, i int) string { return path + "\x01" + strconv.Itoa(i) }

// locate finds the line of every key, table and list item. The TOML library
// keeps one position for each dotted name, which cannot tell the tables of an
// array apart. Judging syntax is left to it: on a malformed text, locate merely
// ends. tooDeep is the first line nested beyond maxDepth, or zero.
func locate(text string) (lines map[string]int, tooDeep int) {
	s := scanner{rest: text, line: 1, lines: map[string]int{}, counts: map[string]int{}}
	table := ""
	for s.skipBlank(); s.rest != ""; s.skipBlank() {
		if s.take("[") {
			table = s.header()
		} else {
			s.assignment(table, 0)
		}
	}
	return s.lines, s.tooDeep
}

type scanner struct {
	rest    string
	line    int
	tooDeep int
	lines   map[string]int
	// counts holds the length so far of each array of tables.
	counts map[string]int
}

func (s *scanner) advance(n int) string {
	n = min(n, len(s.rest))
	passed := s.rest[:n]
	s.line += strings.Count(passed, "\n")
	s.rest = s.rest[n:]
	return passed
}

func (s *scanner) take(prefix string) bool {
	ok := strings.HasPrefix(s.rest, prefix)
	if ok {
		s.advance(len(prefix))
	}
	return ok
}

// until passes at least one byte, and stops before the next of chars.
func (s *scanner) until(chars string) string {
	n := strings.IndexAny(s.rest, chars)
	if n < 0 {
		n = len(s.rest)
	}
	return s.advance(max(n, 1))
}

func (s *scanner) skipBlank() {
	for {
		s.advance(len(s.rest) - len(strings.TrimLeft(s.rest, " \t\n")))
		if !strings.HasPrefix(s.rest, "#") {
			return
		}
		s.until("\n")
	}
}

func (s *scanner) mark(path string) {
	if _, seen := s.lines[path]; !seen {
		s.lines[path] = s.line
	}
}

func (s *scanner) giveUp() {
	if s.tooDeep == 0 {
		s.tooDeep = s.line
	}
	s.rest = ""
}

func (s *scanner) header() string {
	array := s.take("[")
	path := ""
	keys := s.keys()
	for i, key := range keys {
		path = child(path, key)
		s.mark(path)
		if array && i == len(keys)-1 {
			s.counts[path]++
		}
		if n := s.counts[path]; n > 0 {
			path = element(path, n-1)
			s.mark(path)
		}
	}
	s.take("]")
	s.take("]")
	return path
}

func (s *scanner) keys() []string {
	var keys []string
	for len(keys) <= maxDepth {
		s.skipBlank()
		key, quoted := s.quoted()
		if !quoted {
			key = s.until(" \t\n.=]")
		}
		keys = append(keys, key)
		if s.skipBlank(); !s.take(".") {
			return keys
		}
	}
	s.giveUp()
	return nil
}

func (s *scanner) quoted() (string, bool) {
	for _, quote := range []string{`"""`, `'''`, `"`, `'`} {
		if !s.take(quote) {
			continue
		}
		n := 0
		for n < len(s.rest) && !strings.HasPrefix(s.rest[n:], quote) {
			if s.rest[n] == '\\' && quote[0] == '"' {
				n++
			}
			n++
		}
		text := s.advance(n)
		s.take(quote)
		if unescaped, err := strconv.Unquote(quote + text + quote); err == nil && quote == `"` {
			text = unescaped
		}
		// A long string may end in up to two quotes of its own.
		if len(quote) == 3 && s.take(quote[:1]) {
			s.take(quote[:1])
		}
		return text, true
	}
	return "", false
}

func (s *scanner) assignment(path string, depth int) {
	for _, key := range s.keys() {
		path = child(path, key)
		s.mark(path)
	}
	if s.take("=") {
		s.skipBlank()
		s.value(path, depth)
	}
}

func (s *scanner) value(path string, depth int) {
	switch _, quoted := s.quoted(); {
	case quoted:
	case depth > maxDepth:
		s.giveUp()
	case s.take("["):
		for i := 0; s.more("]"); i++ {
			s.mark(element(path, i))
			s.value(element(path, i), depth+1)
		}
	case s.take("{"):
		for s.more("}") {
			s.assignment(path, depth+1)
		}
	default:
		s.until(",]}#\n")
	}
}

// more moves to the next item of a list or inline table, or past its end.
func (s *scanner) more(end string) bool {
	s.skipBlank()
	s.take(",")
	s.skipBlank()
	return s.rest != "" && !s.take(end)
}
