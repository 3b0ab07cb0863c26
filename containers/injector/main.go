// The injector runs beside a target's processes and does what can only be done from there.
// The service drives it over stdin and stdout; docs/architecture.md describes the protocol.
package main

import (
	"flag"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"dockpry/injector/link"
	"dockpry/injector/procfs"
)

// Injections end their OS thread to let go of a tracee, which Go never does to the main thread.
func init() { runtime.LockOSThread() }

func main() {
	silence := flag.Duration("silence", 15*time.Second, "detach after this long without a heartbeat")
	root := flag.Int("root", 0, "watch only this process and its descendants")
	container := flag.String("container", "", "watch only the processes of the container with this id")
	unlink := flag.Bool("unlink", false, "remove this program's file")
	flag.Parse()

	if *unlink {
		os.Remove(os.Args[0])
	}
	// A dead service must end in an orderly detach, not in a signal's default action.
	signal.Ignore(syscall.SIGPIPE)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)

	service := link.New(os.Stdin, os.Stdout)
	s := newServer(service, *root, *container)
	service.Event("hello", map[string]any{
		"pid":      os.Getpid(),
		"yama":     procfs.YamaLevel(),
		"mayTrace": procfs.MayTrace(),
	})

	select {
	case <-service.Serve(s.handlers(), *silence):
	case <-signals:
	}
	s.close()
}
