package daemon

import (
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// alarm is a kernel timer. One of the Go runtime's would wake the process about
// four times for each expiry, because the runtime's monitor thread wakes for it
// too and the poller rounds to milliseconds. On an idle router those wake-ups
// are most of the CPU time.
type alarm struct {
	file *os.File
	fd   uintptr
	// at is the deadline that it was last set for.
	at time.Duration
}

// newAlarm returns an alarm that calls ring, on a goroutine of its own, when it
// expires and now and then before.
func newAlarm(ring func()) (*alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	a := &alarm{file: os.NewFile(uintptr(fd), "alarm"), fd: uintptr(fd)}
	raw, err := a.file.SyscallConn()
	if err != nil {
		a.close()
		return nil, err
	}
	// The poller reports each expiry whether or not the last was read. Read
	// ends, with an error, when the file is closed.
	go func() { _ = raw.Read(func(uintptr) bool { ring(); return false }) }()
	return a, nil
}

// set replaces the deadline by one that lies after now.
func (a *alarm) set(now, deadline time.Duration) error {
	if deadline == a.at {
		return nil
	}
	a.at = deadline
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(deadline - now))}
	// An ordinary system call would wake the monitor thread.
	if _, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, a.fd, 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0); errno != 0 {
		return os.NewSyscallError("timerfd_settime", errno)
	}
	return nil
}

func (a *alarm) close() { a.file.Close() }
