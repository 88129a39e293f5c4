package scenario

import "testing"

func TestBuiltinScenariosLoad(t *testing.T) {
	if len(Builtin()) == 0 {
		t.Fatal("no built-in scenario")
	}
	for _, name := range Builtin() {
		s, err := Load(name, Overrides{})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if s.Name != name || s.Description == "" || len(s.Nodes) < 2 {
			t.Errorf("%s: name %q, description %q, %d nodes", name, s.Name, s.Description, len(s.Nodes))
		}
	}
}
