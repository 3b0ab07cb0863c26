package probes

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"dockpry/prober/goroutines"
	"dockpry/prober/kernel"
	"dockpry/prober/program"
	"dockpry/prober/symbols"
	"dockpry/prober/term"
	"dockpry/prober/value"
)

// A line copies little, since a call may pass thousands.
var lineDetail, lineBudget = value.Detail{Depth: 2, Size: 100}, value.Budget{Bytes: 2000, Copies: 40}

// recorder makes the hooks that follow whole calls: at a function's start, at each statement and at each return
// instruction. The kernel's own probes of returns change the return address, which a Go program doesn't survive.
type recorder struct {
	*probe
	calls *calls
	hooks []placed
}

func (p *probe) recordHooks() ([]placed, error) {
	copies, _, err := p.set.copiesFor(p.spec)
	if err != nil {
		return nil, err
	}
	r := &recorder{probe: p, calls: newCalls(p)}
	var inlinedIn []string
	for _, found := range copies {
		if found.Call < 0 {
			err = r.follow(found.Function)
		} else if name := found.Function.Name(); !slices.Contains(inlinedIn, name) && found.Function.Frames(found.Function.Entry)[0].Path != program.Generated {
			inlinedIn = append(inlinedIn, name)
		}
		if err != nil {
			return nil, err
		}
	}
	where := strings.Join(inlinedIn[:min(len(inlinedIn), 3)], ", ")
	switch {
	case r.hooks == nil && where == "":
		return nil, nowhere(fmt.Sprintf("line %d has no code of its own", p.spec.Line))
	case r.hooks == nil:
		return nil, nowhere("the compiler has inlined it into " + where + ", so it has no calls of its own")
	case len(r.hooks) > mostHooks:
		return nil, fmt.Errorf("it has %d statements, and a recording takes %d", len(r.hooks), mostHooks)
	case where != "":
		p.notes = append(p.notes, "The compiler has inlined it into "+where+", and those calls are not recorded.")
	}
	r.watchPanics()
	p.calls = r.calls
	// A call must not begin to be followed before its end can be seen.
	slices.SortStableFunc(r.hooks, func(a, b placed) int { return int(b.hook.Role - a.hook.Role) })
	return r.hooks, nil
}

func (r *recorder) follow(function program.Function) error {
	returns, err := r.set.program.Returns(function)
	if err != nil {
		return err
	}
	start, own := r.set.afterPrologue(function), function.Own()
	if slices.Contains(returns, start) {
		return nowhere("it does nothing but return")
	}
	if err := r.begin(siteAt(function, start)); err != nil {
		return err
	}
	for _, pc := range returns {
		r.end(siteAt(function, pc))
	}
	declaration := siteAt(function, function.Entry).frame().Line
	for _, pc := range r.statements(own) {
		if at := siteAt(function, pc); pc > start && !slices.Contains(returns, pc) && at.frame().Line != declaration {
			r.line(r.set.probeable(at))
		}
	}
	return nil
}

func (r *recorder) statements(own program.Copy) (found []uint64) {
	if r.set.info == nil {
		return nil
	}
	for _, statement := range r.set.info.Statements(own.Function) {
		if own.Has(statement.PC) {
			found = append(found, statement.PC)
		}
	}
	return slices.Compact(found)
}

// passage is what every hook of a call tells.
type passage struct {
	key       callKey
	goroutine uint64
	time      time.Duration
	passed    uint64
	// How long this hook's copying took, and that of the call's earlier hooks.
	spent, spentBefore time.Duration
	line               int
	record             value.Record
}

// add finishes a hook. A call is known by its goroutine and by how deep its frame is, which stays as stacks move.
func (r *recorder) add(h *hit, role kernel.Role, receive func(passage)) *kernel.Hook {
	top := term.Load(goroutine.Plus(goroutines.StackTopAt), 8, "its goroutine can't be read")
	depth := term.Binary(term.Subtract, top, term.Register(program.SP).Plus(int64(h.function.CallerSP(h.pc, 0))))
	addressAt, depthAt, line := h.plan.Word(goroutine), h.plan.Word(depth), h.frame().Line
	hook := h.hook()
	hook.Role, hook.Call = role, [2]*term.Term{goroutine, depth}
	r.hooks = append(r.hooks, placed{hook: hook, isOptional: role == kernel.Continues, receive: func(content []byte) {
		record := h.plan.Open(content)
		header := func(at int) uint64 { return binary.LittleEndian.Uint64(content[at:]) }
		receive(passage{
			key: callKey{record.Word(addressAt), record.Word(depthAt)}, goroutine: record.Word(h.id), line: line, record: record,
			time: time.Duration(header(kernel.TimeAt)), spent: time.Duration(header(kernel.SpentAt)), passed: header(kernel.PassedAt),
		})
	}})
	return hook
}

func (r *recorder) detail() value.Detail { return value.Detail{Depth: r.spec.Depth, Size: r.spec.Size} }

func (r *recorder) begin(at site) error {
	h := r.newHit(at, r.detail(), value.Budget{Bytes: 12_000, Copies: 150})
	h.wantStack()
	condition, err := r.conditionAt(h)
	if err == nil {
		err = h.wantWatches(r.spec.Expressions)
	}
	if err != nil {
		return err
	}
	h.wantLocals(slices.DeleteFunc(slices.Clone(h.scope.Locals), func(v symbols.Variable) bool { return !v.IsArgument }), nil)
	hook := r.add(h, kernel.Begins, func(p passage) { r.calls.begin(p, h) })
	hook.Condition = condition
	// Otherwise it is known only at its end whether a call is wanted.
	if !r.spec.Record.picks() {
		hook.PerSecond, hook.Sample = r.spec.PerSecond, r.spec.Sample
	}
	return nil
}

func (r *recorder) line(at site) {
	h := r.newHit(at, lineDetail, lineBudget)
	visible := slices.DeleteFunc(slices.Clone(h.scope.Locals), func(v symbols.Variable) bool { return v.IsShadowed })
	// The latest are the likeliest to have changed.
	slices.Reverse(visible)
	visible = visible[:min(len(visible), mostLocals)]
	h.wantLocals(visible, nil)
	r.add(h, kernel.Continues, func(p passage) { r.calls.line(p, h, visible) })
}

func (r *recorder) end(at site) {
	h := r.newHit(at, r.detail(), value.Budget{Bytes: 8000, Copies: 100})
	var failure *value.Wanted
	if r.set.info != nil {
		for _, result := range r.set.info.Results(at.function) {
			h.locals = append(h.locals, shown{name: result.Name, wanted: h.plan.Want(result.Place)})
			if result.Type.Name == "error" {
				failure = h.locals[len(h.locals)-1].wanted
			}
		}
	}
	r.add(h, kernel.Ends, func(p passage) { r.calls.end(p, h, failure != nil && p.record.IsSet(failure)) })
}

// watchPanics is needed because a call that a panic ends passes no return instruction.
func (r *recorder) watchPanics() {
	for _, found := range r.set.program.Named("runtime.gopanic")["runtime.gopanic"] {
		h := r.newHit(siteAt(found.Function, r.set.afterPrologue(found.Function)), r.detail(), value.Budget{Bytes: 4000, Copies: 40})
		h.wantLocals(slices.DeleteFunc(slices.Clone(h.scope.Locals), func(v symbols.Variable) bool { return !v.IsArgument }), nil)
		r.add(h, kernel.Alone, func(p passage) { r.calls.panicked(p, h) })
	}
}
