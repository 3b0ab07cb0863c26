package kernel

import (
	"errors"
	"os"
	"reflect"
	"runtime"
	"syscall"
	"time"

	"dockpry/prober/program"
	"dockpry/prober/term"
)

// Open tries a probe on this process before any is put in the app. A version number doesn't tell what a kernel was
// built with or what a security profile allows, and some kernels run a hook in a process's first thread only.
func Open() (*Kernel, error) {
	self, err := program.Open(os.Getpid())
	if err != nil {
		return nil, err
	}
	k, err := newKernel()
	if err != nil {
		return nil, err
	}
	if err = k.try(self); err != nil {
		k.usesPerf = true
		if other := k.try(self); other != nil {
			k.reader.Close()
			k.ring.Close()
			return nil, errors.Join(err, other)
		}
	}
	return k, nil
}

//go:noinline
func tried(number *uint64) uint64 { return *number + 1 }

func (k *Kernel) try(self *program.Program) error {
	const batches, passes = 10, 40
	probe, err := k.NewProbe(self)
	if err != nil {
		return err
	}
	defer probe.Close()
	number := term.Load(term.Register(program.ArgumentRegisters[0]), 8, "")
	hook := &Hook{Address: uint64(reflect.ValueOf(tried).Pointer()), Condition: number, Size: HeaderSize, Reasons: &Reasons{}}
	received := make(chan struct{}, batches)
	if err := probe.Add(hook, func([]byte) { received <- struct{}{} }); err != nil {
		return err
	}
	k.PassCost = time.Hour
	onOtherThread(func() {
		for range batches {
			began := time.Now()
			for range passes {
				tried(new(uint64))
			}
			k.PassCost = min(k.PassCost, time.Since(began)/passes)
		}
		one := uint64(1)
		tried(&one)
	})
	k.Drain()
	if counts := probe.Counts(); counts.Passes != batches*passes+1 || len(received) != 1 {
		return errors.New("a trial probe missed its hits")
	}
	return nil
}

func onOtherThread(work func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		if syscall.Gettid() == os.Getpid() {
			onOtherThread(work)
		} else {
			work()
		}
	}()
	<-done
}
