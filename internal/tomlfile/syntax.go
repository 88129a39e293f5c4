package tomlfile

import (
	"errors"
	"strings"

	"github.com/BurntSushi/toml"
)

// syntaxError restates the TOML library's error, with the likely fix.
func syntaxError(name, text string, err error, secrets []string) error {
	var parse toml.ParseError
	if !errors.As(err, &parse) {
		return &Error{File: name, Message: err.Error()}
	}
	// The library counts a line too many when it stops at a line's end.
	at := min(max(parse.Position.Start, 0), len(text))
	number := 1 + strings.Count(text[:at], "\n")
	line, _, _ := strings.Cut(text[strings.LastIndexByte(text[:at], '\n')+1:], "\n")

	message := strings.TrimSuffix(parse.Message, ".")
	for _, word := range secrets {
		if strings.Contains(strings.ToLower(line), word) || strings.Contains(parse.LastKey, word) {
			message = "not valid TOML (the line may hold a secret, so it is not quoted)"
		}
	}
	if fix := likelyFix(line, parse.Message); fix != "" {
		message += "; " + fix
	}
	return &Error{name, number, message}
}

func likelyFix(line, message string) string {
	line, _, _ = strings.Cut(line, "#")
	line = strings.Trim(line, " \t")
	_, value, assigns := strings.Cut(line, "=")
	value = strings.TrimSpace(value)
	switch {
	case strings.ContainsAny(line, "“”„‘’«»"):
		return `use straight quotes (") in place of the curly ones`
	case strings.ContainsAny(line, "\u00a0\u202f\u2009\u200b\u3000"):
		return "the line holds a no-break or invisible space: type its spaces again"
	case strings.ContainsAny(line, "−–"):
		return "use a plain hyphen (-) as the minus sign"
	case strings.Contains(message, "already") && strings.HasPrefix(line, "["):
		return "a table that repeats has double brackets each time, as in [[name]]"
	case strings.Contains(message, "already"):
		return "set it once"
	case strings.HasPrefix(line, ";"), strings.HasPrefix(line, "//"):
		return "comments start with #"
	case !assigns && line != "" && !strings.ContainsAny(line[:1], `[]"'{`):
		return "settings are written as key = value"
	case strings.EqualFold(value, "true"), strings.EqualFold(value, "false"):
		return "true and false are written in lower case"
	case strings.Contains(value, ",") && strings.Trim(value, "0123456789,.-") == "":
		return "numbers are written with a decimal point and without separators"
	case value != "" && !strings.ContainsAny(value, `"'`):
		return `text, addresses and values with a unit go in quotes, as in "10s"`
	}
	return ""
}
