package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// An output is a file that is opened before a run, so that a bad path is known
// at once, but keeps what it holds until there is something to replace that with.
type output struct {
	file             *os.File
	created, written bool
}

// openOutput returns nil if path is empty. It refuses a path that is one of the
// other files of the run.
func openOutput(path string, others ...string) (*output, error) {
	if path == "" {
		return nil, nil
	}
	info, statErr := os.Stat(path)
	for _, other := range others {
		if otherInfo, err := os.Stat(other); err == nil && statErr == nil && os.SameFile(info, otherInfo) {
			return nil, fmt.Errorf("writing to %s would overwrite %s: choose another name", path, other)
		}
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return nil, err
	}
	return &output{file: file, created: errors.Is(statErr, fs.ErrNotExist)}, nil
}

func (o *output) Write(p []byte) (int, error) {
	if !o.written {
		o.written = true
		if info, err := o.file.Stat(); err == nil && info.Mode().IsRegular() {
			if err := o.file.Truncate(0); err != nil {
				return 0, err
			}
		}
	}
	return o.file.Write(p)
}

// close may be called on nil. It removes a new file that stayed empty.
func (o *output) close() error {
	if o == nil {
		return nil
	}
	err := o.file.Close()
	if o.created && !o.written {
		err = errors.Join(err, os.Remove(o.file.Name()))
	}
	return err
}
