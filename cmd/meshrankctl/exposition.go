package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/meshrank/meshrank/internal/router"
	"github.com/meshrank/meshrank/internal/textfile"
)

// family is a metric and its samples. The Prometheus client library would
// double the program's size.
type family struct {
	Name    string   `json:"name"`
	Help    string   `json:"help"`
	Type    string   `json:"type"`
	Samples []sample `json:"samples"`
}

type sample struct {
	Labels labels  `json:"labels"`
	Value  float64 `json:"value"`
}

type labels map[string]string

func (l labels) with(name, value string) labels {
	more := labels{name: value}
	maps.Copy(more, l)
	return more
}

// exposition gathers samples by family, in the order first added.
type exposition struct{ families []family }

// add records a sample. By Prometheus's convention, a name that ends in _total
// is a counter's.
func add[T number](e *exposition, name, help string, l labels, value T) {
	name = "meshrank_" + name
	i := slices.IndexFunc(e.families, func(f family) bool { return f.Name == name })
	if i < 0 {
		f := family{Name: name, Help: help, Type: "gauge"}
		if strings.HasSuffix(name, "_total") {
			f.Type = "counter"
		}
		i, e.families = len(e.families), append(e.families, f)
	}
	if l == nil {
		l = labels{}
	}
	e.families[i].Samples = append(e.families[i].Samples, sample{l, float64(value)})
}

// addKnown records a reading in another unit. An unknown one has no sample.
func addKnown[T number](e *exposition, name, help string, l labels, o router.Optional[T], scale float64) {
	if o.Known {
		add(e, name, help, l, float64(o.Value)*scale)
	}
}

func addBool(e *exposition, name, help string, l labels, b bool) {
	value := 0
	if b {
		value = 1
	}
	add(e, name, help, l, value)
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// text returns the Prometheus text format.
func (e *exposition) text() string {
	var b strings.Builder
	for _, f := range e.families {
		fmt.Fprintf(&b, "# HELP %s %s\n# TYPE %s %s\n", f.Name, f.Help, f.Name, f.Type)
		for _, s := range f.Samples {
			var pairs []string
			for _, name := range slices.Sorted(maps.Keys(s.Labels)) {
				pairs = append(pairs, name+`="`+labelEscapes.Replace(textfile.Printable(s.Labels[name]))+`"`)
			}
			b.WriteString(f.Name)
			if len(pairs) > 0 {
				b.WriteString("{" + strings.Join(pairs, ",") + "}")
			}
			b.WriteString(" " + strconv.FormatFloat(s.Value, 'g', 15, 64) + "\n")
		}
	}
	return b.String()
}

// replaceFile never lets a reader see half of the content.
func replaceFile(path, content string) (err error) {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file, so it is not replaced", path)
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".meshrank-*.tmp")
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			f.Close()
			os.Remove(f.Name())
		}
	}()
	if _, err := f.WriteString(content); err != nil {
		return err
	}
	if err := f.Chmod(0o644); err != nil {
		return err
	}
	if err := f.Close(); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
