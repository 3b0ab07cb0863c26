package goroutines

import (
	"math/rand/v2"
	"time"

	"dockpry/prober/program"
)

const meanInterval = 10 * time.Millisecond

// Profile samples the threads that have work to do.
type Profile struct {
	stop, done chan struct{}
	program    *program.Program
	stacks     map[string]*Stack
	err        error
}

// StartProfile samples until End, or for so long.
func StartProfile(in *program.Program, longest time.Duration) (*Profile, error) {
	if _, err := Running(in); err != nil {
		return nil, err
	}
	p := &Profile{stop: make(chan struct{}), done: make(chan struct{}), program: in, stacks: map[string]*Stack{}}
	go func() {
		defer close(p.done)
		for over := time.After(longest); p.err == nil; p.sample() {
			// At random, so as not to keep step with the app's own timers.
			select {
			case <-time.After(meanInterval/2 + rand.N(meanInterval)):
			case <-p.stop:
				return
			case <-over:
				return
			}
		}
	}()
	return p, nil
}

func (p *Profile) sample() {
	const mostStacks = 20_000
	var threads [][]program.Call
	threads, p.err = Running(p.program)
	for _, calls := range threads {
		if key := keyOf(calls); p.stacks[key] != nil {
			p.stacks[key].Count++
		} else if len(p.stacks) < mostStacks {
			p.stacks[key] = &Stack{Count: 1, Frames: p.program.FramesOf(calls)}
		}
	}
}

// End gives the samples. Those of a scheduler that looks for work, and of the collector, are left out.
func (p *Profile) End() (stacks []*Stack, err error) {
	close(p.stop)
	<-p.done
	for _, stack := range p.stacks {
		if !isTheRuntimes(withoutNative(stack.Frames)) {
			stacks = append(stacks, stack)
		}
	}
	return stacks, p.err
}

// withoutNative passes over the kernel's code for reading the clock, which the scheduler is often in.
func withoutNative(frames []program.Frame) []program.Frame {
	if len(frames) > 1 && frames[0].Line == 0 {
		return frames[1:]
	}
	return frames
}
