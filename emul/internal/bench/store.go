package bench

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"

	"github.com/meshrank/meshrank/emul/internal/result"
)

// record is a stored run, with what it came from.
type record struct {
	// Scenario and Program are checksums; Program is empty for a rival.
	Scenario string `json:"scenario_sum"`
	Program  string `json:"program_sum,omitempty"`
	Machine  string `json:"machine"`
	// Guest says that it ran in the VM.
	Guest  bool           `json:"in_vm"`
	Result *result.Result `json:"result"`
}

// load returns nil for a record that is missing or damaged: the run is then
// made again.
func load(path string) *record {
	raw, err := os.ReadFile(path)
	var r record
	if err != nil || json.Unmarshal(raw, &r) != nil || r.Result == nil {
		return nil
	}
	return &r
}

func (r *record) save(path string) error {
	raw, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return writeFile(path, raw)
}

// writeFile never leaves half a file.
func writeFile(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".bench-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err = errors.Join(err, f.Chmod(0o644), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
