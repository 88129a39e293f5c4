// Command meshrankd is the meshrank routing daemon.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/meshrank/meshrank/internal/config"
	"github.com/meshrank/meshrank/internal/daemon"
	"github.com/meshrank/meshrank/internal/textfile"
	"github.com/meshrank/meshrank/internal/version"
)

const usage = `Usage: meshrankd [OPTION]... [INTERFACE]...

Routes over the interfaces that the configuration file or the arguments name.
Stays in the foreground. An INTERFACE may be a pattern, such as 'mesh*'.

  --config FILE      read FILE (default ` + config.DefaultPath + `,
                     which may be missing when interfaces are named)
  --check            check the configuration and exit; needs no privileges
  --socket PATH      listen for meshrankctl on PATH
                     (default ` + config.DefaultSocket + `)
  --announce PREFIX  announce PREFIX; may be repeated
                     (default: the addresses of the interfaces)
  --log-level LEVEL  debug, info, warn or error
  --version          print the version and exit
  --help             print this text and exit

SIGHUP reloads the configuration. SIGTERM retracts and removes the routes and
exits. SIGUSR2 exits and leaves them to the next meshrankd, for a restart.
`

const (
	exitFailure = 1
	// exitUsage also stands for a bad configuration: trying again is no use.
	exitUsage = 2
)

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	flags, showVersion, err := parse(args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprint(stdout, usage)
		return 0
	case err != nil:
		complain(stderr, err.Error()+"\nsee meshrankd --help")
		return exitUsage
	case showVersion:
		fmt.Fprintln(stdout, "meshrankd", version.String())
		return 0
	}
	signals := make(chan os.Signal, 8)
	if !flags.Check {
		signal.Notify(signals, daemon.Signals...)
		signal.Ignore(syscall.SIGPIPE) // Routing goes on if the log's reader goes.
		tuneRuntime()
	}
	cfg, err := config.Load(flags)
	if err != nil {
		complain(stderr, err.Error())
		return exitUsage
	}
	if flags.Check {
		for _, w := range cfg.Warnings {
			complain(stderr, "warning: "+w)
		}
		fmt.Fprintln(stdout, strings.TrimSpace(textfile.Printable(cfg.Path)+" configuration is valid"))
		return 0
	}
	log := daemon.NewLog(stderr, cfg.LogLevel)
	err = daemon.Run(cfg, flags, log, signals)
	log.Flush()
	if err != nil {
		complain(stderr, err.Error())
		return exitFailure
	}
	return 0
}

// parse takes options before, between and after the interfaces.
func parse(args []string) (flags config.Flags, showVersion bool, err error) {
	set := flag.NewFlagSet("meshrankd", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	set.StringVar(&flags.Path, "config", "", "")
	set.StringVar(&flags.Socket, "socket", "", "")
	set.StringVar(&flags.LogLevel, "log-level", "", "")
	set.BoolVar(&flags.Check, "check", false, "")
	set.BoolVar(&showVersion, "version", false, "")
	set.Func("announce", "", func(prefix string) error {
		flags.Announce = append(flags.Announce, prefix)
		return nil
	})
	for err = set.Parse(args); err == nil && set.NArg() > 0; err = set.Parse(set.Args()[1:]) {
		flags.Interfaces = append(flags.Interfaces, set.Arg(0))
	}
	return flags, showVersion, err
}

func complain(w io.Writer, text string) {
	for line := range strings.SplitSeq(text, "\n") {
		fmt.Fprintln(w, "meshrankd:", textfile.Printable(line))
	}
}

// tuneRuntime trades speed that the daemon has no use for against memory and
// idle wake-ups, unless the environment says otherwise.
func tuneRuntime() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(30)
	}
}
