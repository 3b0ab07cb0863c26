// Package probes keeps captures, log lines and recordings in a running Go program, with nothing halted.
package probes

import (
	"errors"
	"fmt"
	"io"
	"net"
	"reflect"
	"sync"
	"time"

	"dockpry/prober/goroutines"
	"dockpry/prober/kernel"
	"dockpry/prober/program"
	"dockpry/prober/symbols"
)

// Set is all the probes in one process.
type Set struct {
	finder
	runtime *goroutines.Runtime
	kernel  *kernel.Kernel
	emit    func(event string, body any)

	mu     sync.Mutex
	probes map[string]*probe
	// What probes that have gone had dropped and not yet reported.
	unreported map[string]uint64
	// Held while any probe is in.
	lock io.Closer
}

// NewSet has none yet.
func NewSet(in *program.Program, info *symbols.Info, runtime *goroutines.Runtime, k *kernel.Kernel, emit func(string, any)) *Set {
	s := &Set{finder: finder{in, info}, runtime: runtime, kernel: k, emit: emit, unreported: map[string]uint64{}}
	go func() {
		for range time.Tick(100 * time.Millisecond) {
			s.mu.Lock()
			for _, p := range s.probes {
				p.review()
			}
			s.mu.Unlock()
		}
	}()
	return s
}

// Replace leaves those alone that are as they were. When it returns, the others are out of the process.
func (s *Set) Replace(specs []Spec) map[string]Coverage {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.probes
	s.probes = map[string]*probe{}
	for _, spec := range specs {
		if known := before[spec.ID]; known != nil && known.hooks != nil && reflect.DeepEqual(known.spec, spec) {
			s.probes[spec.ID] = known
			delete(before, spec.ID)
		}
	}
	var closing sync.WaitGroup
	for _, p := range before {
		s.unreported[p.spec.ID] += p.newlyDropped()
		closing.Go(p.close)
	}
	closing.Wait()

	coverage, isAnyIn := map[string]Coverage{}, false
	for _, spec := range specs {
		if s.probes[spec.ID] == nil {
			s.probes[spec.ID] = s.place(spec)
		}
		coverage[spec.ID] = s.probes[spec.ID].coverage
		isAnyIn = isAnyIn || s.probes[spec.ID].hooks != nil
	}
	if !isAnyIn && s.lock != nil {
		s.lock.Close()
		s.lock = nil
	}
	return coverage
}

// claim keeps debuggers out. One that sets a breakpoint on a probe takes the probe's trap for the app's own code, and
// puts it back later, which kills the app. The injector takes the same name before it starts one, whichever dockpry
// it belongs to.
func (s *Set) claim() (err error) {
	// A Delve may be just leaving, or a thread being sampled.
	for end := time.Now().Add(2 * time.Second); s.lock == nil && time.Now().Before(end); time.Sleep(time.Millisecond) {
		err = s.tryToClaim()
	}
	return err
}

func (s *Set) tryToClaim() error {
	const startField = 19
	lock, err := net.ListenPacket("unixgram", fmt.Sprintf("@dockpry-code-%d-%s", s.program.Pid, s.program.Stat("stat")[startField]))
	if err != nil {
		return errors.New("another dockpry has probes or a debugger in the process")
	}
	if s.program.IsTraced() {
		lock.Close()
		return errors.New("a debugger holds the process, and a probe must not share it with one")
	}
	s.lock = lock
	return nil
}

// Dropped counts the hits that each has let pass since the last time. The hits that were kept have been sent by then.
func (s *Set) Dropped() map[string]uint64 {
	s.kernel.Drain()
	s.mu.Lock()
	defer s.mu.Unlock()
	dropped := s.unreported
	s.unreported = map[string]uint64{}
	for id, p := range s.probes {
		p.review()
		dropped[id] += p.newlyDropped()
	}
	return dropped
}
