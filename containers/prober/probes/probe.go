package probes

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"dockpry/prober/kernel"
	"dockpry/prober/term"
)

const mostHooks = 400

// Spec is ProbeSpec in src/runtimes/debuggee.ts.
type Spec struct {
	ID, Path string
	Line     int
	// Function is the full name of one whose start is meant.
	Function string
	// FirstOf is the function of the file, as the user named it, that the line was found as the first of.
	FirstOf                                 string
	Condition                               string
	Expressions, First                      []string
	Locals                                  bool
	PerSecond, Sample, MaxCost, Depth, Size int
	Record                                  *RecordOptions
}

// RecordOptions say which calls are wanted.
type RecordOptions struct {
	Failing bool
	Slower  float64
}

func (o RecordOptions) picks() bool { return o.Failing || o.Slower > 0 }

// Coverage is how a probe stands, where that is not simply well.
type Coverage struct {
	Problem string `json:"problem,omitempty"`
	// Refusal is an error code, where a debugger would do no better.
	Refusal string `json:"refusal,omitempty"`
	Note    string `json:"note,omitempty"`
}

// probe is one breakpoint in the process.
type probe struct {
	set      *Set
	spec     Spec
	coverage Coverage
	notes    []string
	reasons  *kernel.Reasons
	// It is nil if there is a problem.
	hooks *kernel.Probe
	calls *calls
	// Hits that were dropped after the kernel had kept them, and how many of all have been reported.
	droppedHere atomic.Uint64
	reported    uint64
	// Where the condition can't be evaluated at all, and why.
	conditions, failing int
	failure             error
	hasComplained       bool
	judged              reading
}

// reading is a moment from which a probe's cost is judged.
type reading struct {
	time       time.Time
	cpuSeconds float64
	spent      time.Duration
}

func (p *probe) conditionAt(h *hit) (*term.Term, error) {
	condition, failure, fatal := h.condition(p.spec.Condition)
	p.conditions++
	if failure != nil {
		p.failing, p.failure = p.failing+1, failure
	}
	return condition, fatal
}

func (s *Set) place(spec Spec) *probe {
	p := &probe{set: s, spec: spec, reasons: &kernel.Reasons{}}
	err := p.install()
	var absent nowhere
	var wrong invalid
	switch {
	case err == nil:
		p.coverage.Note = strings.Join(p.notes, " ")
	case errors.As(err, &wrong):
		p.coverage = Coverage{Problem: err.Error() + ".", Refusal: "bad_expression"}
	case errors.As(err, &absent):
		p.coverage = Coverage{Problem: sentence(err), Refusal: "breakpoint_rejected"}
	default:
		p.coverage.Problem = sentence(err)
	}
	return p
}

func sentence(err error) string {
	text := err.Error()
	if !strings.HasPrefix(text, "/") {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	return text + "."
}

func (p *probe) install() (err error) {
	// The debug information is a file that anyone may have written.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("its debug information could not be read: %v", cause)
		}
		if err != nil {
			p.close()
		}
	}()
	makeHooks := p.captureHooks
	if p.spec.Record != nil {
		makeHooks = p.recordHooks
	}
	hooks, err := makeHooks()
	if err != nil {
		return err
	}
	if p.failing == p.conditions && p.failure != nil {
		p.complain(p.failure.Error())
	}
	if err := p.set.claim(); err != nil {
		return err
	}
	if p.hooks, err = p.set.kernel.NewProbe(p.set.program); err != nil {
		return err
	}
	p.judged = reading{time.Now(), p.set.program.CPUSeconds(), 0}
	leftOut := 0
	for _, one := range hooks {
		if err := p.hooks.Add(one.hook, guarded(one.receive, &p.droppedHere)); one.isOptional && errors.Is(err, kernel.ErrInstruction) {
			leftOut++
		} else if err != nil {
			return err
		}
	}
	if leftOut > 0 {
		p.notes = append(p.notes, fmt.Sprintf("The kernel can't probe %d of its statements, so they are not shown.", leftOut))
	}
	return nil
}

// guarded counts a hit that can't be read as dropped.
func guarded(receive func([]byte), dropped *atomic.Uint64) func([]byte) {
	return func(content []byte) {
		defer func() {
			if recover() != nil {
				dropped.Add(1)
			}
		}()
		receive(content)
	}
}

func (p *probe) close() {
	if p.hooks != nil {
		p.hooks.Close()
		p.hooks = nil
	}
}

func (p *probe) complain(reason string) {
	if !p.hasComplained {
		p.set.emit("conditionFailed", map[string]any{"id": p.spec.ID, "error": reason})
	}
	p.hasComplained = true
}

// review tells what the kernel has counted, and takes the probe out if it costs too much.
func (p *probe) review() {
	// A probe's share of the time is judged each time it has used this much.
	const window = 250 * time.Millisecond
	if p.hooks == nil {
		return
	}
	counts := p.hooks.Counts()
	if counts.Failure != 0 {
		p.complain(p.reasons.Text(counts.Failure))
	}
	if p.calls != nil {
		p.calls.tidy()
	}
	total := time.Duration(counts.Passes)*p.set.kernel.PassCost + time.Duration(counts.Spent)
	spent := total - p.judged.spent
	if spent < window {
		return
	}
	now := reading{time.Now(), p.set.program.CPUSeconds(), total}
	// A process that runs on several cores has more time than the clock shows.
	percent := 100 * spent.Seconds() / max(now.time.Sub(p.judged.time).Seconds(), now.cpuSeconds-p.judged.cpuSeconds, spent.Seconds())
	p.judged = now
	if percent > float64(p.spec.MaxCost) {
		p.hooks.Remove()
		p.set.emit("tooCostly", map[string]any{"id": p.spec.ID, "percent": percent})
	}
}

func (p *probe) newlyDropped() uint64 {
	if p.hooks == nil {
		return 0
	}
	before := p.reported
	p.reported = p.hooks.Counts().Dropped + p.droppedHere.Load()
	return p.reported - before
}
