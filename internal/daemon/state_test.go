package daemon

import (
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
)

func TestHandoverIsTakenOnceAndOnlyWhenItIsOurs(t *testing.T) {
	file := stateFile(filepath.Join(t.TempDir(), "control.sock.state"))
	inherit := func() bool {
		s := surveyor{daemon: &daemon{log: NewLog(io.Discard, slog.LevelInfo)}, file: file}
		return s.inherit() != nil
	}
	leave := func(namespace string) {
		if err := file.write(state{Namespace: namespace, Handover: &handover{}}); err != nil {
			t.Fatal(err)
		}
	}
	if leave(namespace()); !inherit() || inherit() {
		t.Error("want the handover the first time, and only then")
	}
	if leave("another boot"); inherit() {
		t.Error("took a handover from another namespace")
	}
	if leave(namespace()); os.Chmod(string(file), 0o666) != nil || inherit() {
		t.Error("took a handover that anyone could have written")
	}
}
