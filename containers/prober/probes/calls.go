package probes

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"dockpry/prober/kernel"
	"dockpry/prober/program"
	"dockpry/prober/symbols"
	"dockpry/prober/value"
)

const (
	mostOpenCalls = 2000
	mostKeptBytes = 64 << 20
	longestCall   = 5 * time.Minute
)

// callKey is a goroutine's address, and how deep in its stack the call is.
type callKey struct{ goroutine, depth uint64 }

// calls puts the records of a recording's hooks together. Values are printed only for the calls that are wanted.
type calls struct {
	*probe
	mu   sync.Mutex
	open map[callKey]*call
	// The bytes of all open calls' records.
	kept int
	// For the limits on calls that are picked by how they end.
	picked int
	paid   time.Time
}

type call struct {
	start passage
	hit   *hit
	began time.Time
	lines []passedLine
	// A panic that has begun during it, and that may still be recovered.
	panic     string
	panicTime time.Duration
	kept      int
}

type passedLine struct {
	passage
	hit       *hit
	variables []symbols.Variable
	panic     string
}

func newCalls(of *probe) *calls { return &calls{probe: of, open: map[callKey]*call{}} }

// keep copies a record, whose bytes the next one overwrites.
func (c *calls) keep(p passage, h *hit, in *call) passage {
	p.record = h.plan.Open(bytes.Clone(p.record.Content()))
	in.kept += len(p.record.Content())
	c.kept += len(p.record.Content())
	return p
}

func (c *calls) take(key callKey) *call {
	found := c.open[key]
	if found != nil {
		delete(c.open, key)
		c.kept -= found.kept
	}
	return found
}

func (c *calls) begin(p passage, h *hit) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.abandon(p.key)
	if len(c.open) >= mostOpenCalls || c.kept > mostKeptBytes {
		c.droppedHere.Add(1)
		return
	}
	begun := &call{hit: h, began: time.Now()}
	begun.start = c.keep(p, h, begun)
	c.open[p.key] = begun
}

// abandon is for a call that is known to be over, though its return was not seen.
func (c *calls) abandon(key callKey) {
	switch ended := c.take(key); {
	case ended == nil:
	case ended.panic == "":
		c.droppedHere.Add(1)
	default:
		c.report(ended, ended.endingAt(ended.panicTime), true, func(into *recorded) { into.Raised = &ended.panic })
	}
}

func (c *call) last() passage {
	if len(c.lines) == 0 {
		return c.start
	}
	return c.lines[len(c.lines)-1].passage
}

// next adds what the hooks so far have taken.
func (c *call) next(p passage) passage {
	p.spentBefore = c.last().spentBefore + c.last().spent
	return p
}

// endingAt is for an end that has no hook of its own.
func (c *call) endingAt(moment time.Duration) passage {
	return c.next(passage{time: moment, passed: c.last().passed + 1})
}

func (c *calls) line(p passage, h *hit, variables []symbols.Variable) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if in := c.open[p.key]; in != nil && in.start.goroutine == p.goroutine && c.kept < mostKeptBytes {
		in.recovered()
		in.lines = append(in.lines, passedLine{passage: c.keep(in.next(p), h, in), hit: h, variables: variables})
	}
}

// recovered is for a call that goes on.
func (c *call) recovered() {
	if c.panic != "" && len(c.lines) > 0 {
		c.lines[len(c.lines)-1].panic = c.panic + " (recovered)"
	}
	c.panic = ""
}

func (c *calls) end(p passage, h *hit, hasFailed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if in := c.open[p.key]; in == nil || in.start.goroutine != p.goroutine {
		return
	}
	ended := c.take(p.key)
	ended.recovered()
	c.report(ended, ended.next(p), hasFailed, func(into *recorded) {
		var results []string
		for _, result := range showAll(h.locals, p.record) {
			if name := strings.TrimPrefix(result.Name, "&"); !strings.HasPrefix(name, "~") {
				result.Value = name + ": " + result.Value
			}
			results = append(results, result.Value)
		}
		returned := strings.Join(results, ", ")
		if c.set.info == nil {
			returned = value.Unreadable("no debug information")
		} else if results == nil {
			returned = "()"
		}
		into.Returned = &returned
	})
}

var (
	boundsError  = regexp.MustCompile(`^\(runtime\.boundsError\) \{x: (-?\d+), y: (\d+), signed: \w+, code: 0\}$`)
	runtimeError = regexp.MustCompile(`^\(runtime\.(?:errorString|plainError)\) "(.*)"$`)
)

func (c *calls) panicked(p passage, h *hit) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, in := range c.open {
		if key.goroutine != p.key.goroutine || in.start.goroutine != p.goroutine || key.depth > p.key.depth {
			continue
		}
		in.panic, in.panicTime = "panic", p.time
		for _, argument := range showAll(h.locals, p.record) {
			text := strings.TrimPrefix(argument.Value, "interface {}")
			text = boundsError.ReplaceAllString(text, "index out of range [$1] with length $2")
			in.panic = "panic: " + runtimeError.ReplaceAllString(text, "$1")
		}
	}
}

// tidy ends the calls that a panic has unwound, and gives up on those that have gone on too long.
func (c *calls) tidy() {
	gone := map[callKey]*call{}
	c.mu.Lock()
	for key, in := range c.open {
		isOld := time.Since(in.began) > longestCall
		if in.panic == "" && !isOld {
			continue
		}
		// Its return may also have been missed, when the ring was full.
		if isThere, isKnown := c.findFrame(key, in); isKnown && !isThere {
			gone[key] = in
		} else if isKnown && isOld {
			c.report(c.take(key), in.endingAt(in.start.time+time.Since(in.began)), false, func(*recorded) {})
		}
	}
	c.mu.Unlock()
	if len(gone) == 0 {
		return
	}
	// One may have returned after all, with its record still on the way.
	c.set.kernel.Drain()
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, in := range gone {
		if c.open[key] == in {
			c.abandon(key)
		}
	}
}

// findFrame can't tell while the goroutine runs.
func (c *calls) findFrame(key callKey, in *call) (isThere, isKnown bool) {
	const deepest = 10_000
	g, stack := c.set.runtime.Stack(key.goroutine, deepest)
	if g.HasEnded() || g.ID != in.start.goroutine {
		return false, true
	}
	function := in.hit.function
	isIt := func(one program.Call) bool {
		return g.StackTop-one.Base == key.depth && one.PC >= function.Entry && one.PC < function.End
	}
	isThere = slices.ContainsFunc(stack, isIt)
	return isThere, isThere || stack != nil && len(stack) < deepest
}

func (c *calls) admits(took time.Duration, hasFailed bool) bool {
	options := c.spec.Record
	if !options.picks() {
		return true
	}
	if options.Failing && !hasFailed || milliseconds(took) < options.Slower {
		return false
	}
	c.picked++
	now := time.Now()
	paid := now.Add(max(c.paid.Sub(now), 0) + time.Second/time.Duration(c.spec.PerSecond))
	if (c.picked-1)%c.spec.Sample != 0 || paid.Sub(now) > time.Second {
		c.droppedHere.Add(1)
		return false
	}
	c.paid = paid
	return true
}

func milliseconds(took time.Duration) float64 { return float64(took) / float64(time.Millisecond) }

// between is the time from one hook to another, without what the hooks took.
func (c *calls) between(from, to passage) time.Duration {
	return max(0, to.time-from.time-(to.spentBefore-from.spentBefore)-time.Duration(to.passed-from.passed)*c.set.kernel.PassCost)
}

func (c *calls) report(ended *call, end passage, hasFailed bool, finish func(*recorded)) {
	took := c.between(ended.start, end)
	if !c.admits(took, hasFailed) {
		return
	}
	record := ended.start.record
	frames := ended.hit.stack(c.set.program, record)
	whole := recorded{Frame: ended.hit.frame(), Locals: showAll(ended.hit.locals, record), Steps: c.stepsOf(ended, end)}
	finish(&whole)
	c.set.emit("recording", map[string]any{
		"id": c.spec.ID, "call": whole, "thread": threadName(ended.start.goroutine), "frames": frames[min(1, len(frames)):],
		"ms": milliseconds(took), "spentMs": milliseconds(end.time - ended.start.time - took),
		"isCut": end.passed > min(kernel.MostPassed, ended.last().passed)+1, "watches": showAll(ended.hit.watches, record),
	})
}
