package vm

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// A machine is one run of QEMU.
type machine struct {
	Command
	engine   engine
	image    image
	terminal *terminal
	marker   string
}

// The guest's serial ports, which QEMU gets as descriptors 3 to 5. The job
// follows them.
const (
	stdinPort = iota
	stdoutPort
	stderrPort
	ports
	firstDescriptor = 3
)

func (m *machine) run(parent context.Context) (status int, err error) {
	m.terminal = terminalOf(m.Stdin)
	m.marker = "\x1e" + rand.Text()

	ctx, stop := context.WithCancel(parent)
	defer stop()
	cmd := exec.CommandContext(ctx, qemu, m.arguments()...)
	var console tail
	cmd.Stdout, cmd.Stderr = &console, &console
	var channels [ports]channel
	for i := range channels {
		if channels[i], err = newChannel(); err != nil {
			return 0, err
		}
		defer channels[i].close()
		cmd.ExtraFiles = append(cmd.ExtraFiles, channels[i].theirs)
	}
	job, err := m.jobFile()
	if err != nil {
		return 0, err
	}
	defer job.Close()
	cmd.ExtraFiles = append(cmd.ExtraFiles, job)

	// The signal comes when the thread that started QEMU ends, so keep it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	if err := cmd.Start(); err != nil {
		return 0, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	for _, c := range channels {
		c.theirs.Close()
	}
	status, err = m.converse(channels)
	stop()
	exit := cmd.Wait()
	switch {
	case err == nil:
		return status, nil
	case parent.Err() != nil:
		return 0, parent.Err()
	}
	return 0, fmt.Errorf("the virtual machine stopped before its command ended (QEMU: %v); its last output:\n%s",
		fmt.Sprint(exit), strings.TrimSpace(strings.ToValidUTF8(string(console.text), "")))
}

// converse carries the command's input and output until it or the guest ends.
func (m *machine) converse(channels [ports]channel) (status int, err error) {
	if m.terminal != nil {
		restore, err := m.terminal.makeRaw()
		if err != nil {
			return 0, err
		}
		defer restore()
		go func() { _, _ = io.Copy(channels[stdoutPort].ours, m.Stdin) }()
	} else {
		go channels[stdinPort].feed(m.Stdin)
	}
	var output errgroup.Group
	output.Go(func() (err error) {
		status, err = copyUntil(m.Stdout, channels[stdoutPort].ours, m.marker)
		return err
	})
	output.Go(func() error {
		_, err := copyUntil(m.Stderr, channels[stderrPort].ours, m.marker)
		return err
	})
	err = output.Wait()
	return status, err
}

// jobFile keeps the job in memory, where it is private and leaves nothing behind.
func (m *machine) jobFile() (*os.File, error) {
	script, err := m.job()
	if err != nil {
		return nil, err
	}
	fd, err := unix.MemfdCreate("job", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("make a file in memory: %w", err)
	}
	file := os.NewFile(uintptr(fd), "job")
	if _, err := file.WriteString(script); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// kernelOptions spare an emulated CPU the work that protects a real machine.
const kernelOptions = "console=ttyS0 quiet panic=-1 mitigations=off nokaslr init_on_alloc=0 nowatchdog audit=0 " +
	"randomize_kstack_offset=off hardened_usercopy=off cryptomgr.notests no_timer_check tsc=reliable lsm=capability"

func (m *machine) arguments() []string {
	args := []string{
		"-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-nic", "none",
		"-m", strconv.Itoa(cmp.Or(m.MemoryMB, 2048)),
		"-kernel", m.image.kernel, "-initrd", m.image.initramfs, "-append", kernelOptions,
		"-serial", "stdio",
		"-fw_cfg", fmt.Sprintf("name=opt/job,file=/proc/self/fd/%d", firstDescriptor+ports),
		"-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
		"-device", "virtio-serial-pci",
	}
	if m.Share != "" {
		args = append(args, "-virtfs", "local,mount_tag=share,security_model=none,path="+strings.ReplaceAll(m.Share, ",", ",,"))
	}
	for port, name := range [ports]string{"stdin", "stdout", "stderr"} {
		device := "virtserialport"
		if port == stdoutPort && m.terminal != nil {
			device = "virtconsole"
		}
		args = append(args,
			"-chardev", fmt.Sprintf("socket,id=%s,fd=%d", name, firstDescriptor+port),
			"-device", fmt.Sprintf("%s,chardev=%s,name=%[2]s", device, name))
	}
	cpus := strconv.Itoa(min(runtime.NumCPU(), 8))
	// RDRAND fills the guest's entropy pool at once.
	const emulatedCPU = "qemu64,+rdrand,+popcnt,+ssse3,+sse4.1,+sse4.2"
	switch m.engine {
	case kvm:
		return append(args, "-accel", "kvm", "-cpu", "host", "-smp", cpus)
	case realTime:
		return append(args, "-accel", "tcg,thread=multi", "-cpu", emulatedCPU, "-smp", cpus)
	}
	return append(args, "-accel", "tcg", "-cpu", emulatedCPU, "-icount", "shift=0,sleep=off", "-rtc", "clock=vm")
}
