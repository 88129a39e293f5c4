package packaging

import (
	"cmp"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/meshrank/meshrank/internal/testenv"
)

var programs = []string{"meshrankd", "meshrankctl", "meshrank-emul"}

// A command is a program or one of its verbs, as --help describes it.
type command struct {
	name, operands, summary string
	options                 []option
	verbs                   []*command
}

type option struct {
	// value is what stands for its argument, such as FILE; empty if it has none.
	name, value, summary string
}

var (
	optionLine = regexp.MustCompile(`^( +)--([a-z][a-z0-9-]*)(?: (\S+))?(?: +(.*))?$`)
	verbLine   = regexp.MustCompile(`^  ([a-z][a-z-]*)((?: \S+)*)(?:  +(.*))?$`)
	optionWord = regexp.MustCompile(`(?:^|[^a-z-])--([a-z][a-z0-9-]*)`)
)

func (c *command) add(o option) {
	if !slices.ContainsFunc(c.options, func(have option) bool { return have.name == o.name }) {
		c.options = append(c.options, o)
	}
}

// describe asks a program, and each of its verbs, for help.
func describe(t *testing.T, program string) *command {
	t.Helper()
	help := func(args ...string) string {
		out, err := exec.Command(filepath.Join(testenv.Programs(t), program), append(args, "--help")...).Output()
		if err != nil {
			t.Fatalf("%s %v --help: %v", program, args, err)
		}
		return string(out)
	}
	top := help()
	c := parseHelp(top)
	c.name = program
	c.add(option{name: "help", summary: "print the usage"})
	c.add(option{name: "version", summary: "print the version"})
	for _, verb := range c.verbs {
		if own := help(verb.name); own != top {
			for _, o := range parseHelp(own).options {
				verb.add(o)
			}
		}
	}
	return c
}

// parseHelp reads the lists in a help text. Verbs and options are indented by
// two spaces, and the options of a verb by six, below it.
func parseHelp(text string) *command {
	c := new(command)
	for line := range strings.SplitSeq(text, "\n") {
		m := optionLine.FindStringSubmatch(line)
		switch {
		case m != nil && len(m[1]) == 2:
			c.add(option{m[2], m[3], m[4]})
		case m != nil && len(m[1]) == 6 && len(c.verbs) > 0:
			verb := c.verbs[len(c.verbs)-1]
			verb.add(option{m[2], m[3], m[4]})
			for _, also := range optionWord.FindAllStringSubmatch(m[4], -1) {
				verb.add(option{name: also[1]})
			}
		case strings.HasPrefix(line, "      ") && len(c.verbs) > 0:
			// A summary that did not fit beside its verb.
			verb := c.verbs[len(c.verbs)-1]
			verb.summary = cmp.Or(verb.summary, strings.TrimSpace(line))
		default:
			if m := verbLine.FindStringSubmatch(line); m != nil {
				c.verbs = append(c.verbs, &command{name: m[1], operands: strings.TrimSpace(m[2]), summary: m[3]})
			}
		}
	}
	return c
}
