package probes

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"dockpry/prober/expression"
	"dockpry/prober/kernel"
	"dockpry/prober/program"
	"dockpry/prober/symbols"
	"dockpry/prober/term"
	"dockpry/prober/value"
)

const (
	mostLocals = 30
	callers    = 10
)

var hitBudget = value.Budget{Bytes: kernel.LargestRecord - 1000, Copies: 400}

// Named is a value as it is reported.
type Named struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// shown is a value that a hook copies, or else a text that is the same at every hit.
type shown struct {
	name, text string
	wanted     *value.Wanted
}

func showAll(all []shown, record value.Record) []Named {
	values := make([]Named, len(all))
	for index, one := range all {
		values[index] = Named{one.name, one.text}
		if one.wanted != nil {
			values[index].Value = record.Show(one.wanted)
		}
	}
	return values
}

// hit is what one hook copies, and how that is read again.
type hit struct {
	site
	plan    *value.Plan
	scope   expression.Scope
	locals  []shown
	watches []shown
	// moreLocals is how many there was no room for.
	moreLocals int
	// Where the record has the goroutine's id and the registers that its stack is found by.
	id, sp, fp, link int
}

var goroutine = term.Register(program.G)

func (p *probe) newHit(at site, detail value.Detail, budget value.Budget) *hit {
	s := p.set
	h := &hit{site: at, plan: value.NewPlan(s.program, s.info, p.reasons, detail, budget)}
	if s.info != nil {
		h.scope = expression.Scope{Info: s.info, Package: program.PackageOf(at.frame().Name), Locals: s.info.Locals(at.function, at.origin, at.depth, at.pc)}
	}
	h.id = h.plan.Word(term.Load(goroutine.Plus(s.runtime.IDAt), 8, ""))
	return h
}

func (h *hit) wantStack() {
	h.sp, h.fp, h.link = h.plan.Word(term.Register(program.SP)), h.plan.Word(term.Register(program.FP)), h.plan.Word(term.Register(program.Link))
	h.plan.Stack(h.function, h.pc, callers)
}

func (h *hit) stack(in *program.Program, record value.Record) []program.Frame {
	at := program.Registers{PC: h.pc, SP: record.Word(h.sp), FP: record.Word(h.fp), Link: record.Word(h.link)}
	return append(program.WithoutGenerated(h.frames()), in.FramesOf(in.FollowFramePointers(at, record, callers)[1:])...)
}

var errNoVariables = errors.New("with no debug information it knows no variables")

// invalid is an expression that no debugger would take either.
type invalid struct{ error }

// explain says what an expression's error means for the whole probe, if anything.
func explain(text string, err error) error {
	var syntax expression.Syntax
	if errors.As(err, &syntax) {
		return invalid{fmt.Errorf("%s: %w", text, err)}
	}
	if expression.IsUnsupported(err) {
		return fmt.Errorf("a probe can't evaluate `%s`, since %w", text, err)
	}
	return nil
}

func (h *hit) wantWatches(expressions []string) error {
	for _, text := range expressions {
		if h.scope.Info == nil {
			return errNoVariables
		}
		place, literal, err := h.scope.Value(text)
		watch := shown{name: text, text: literal}
		if fatal := explain(text, err); fatal != nil {
			return fatal
		} else if err != nil {
			watch.text = "<" + err.Error() + ">"
		} else if literal == "" {
			if slices.ContainsFunc(place.Pieces, func(piece symbols.Piece) bool { return piece.Missing == symbols.InVectorRegister }) {
				return explain(text, expression.Unsupported("it is "+symbols.InVectorRegister))
			}
			watch.wanted = h.plan.Want(place)
		}
		h.watches = append(h.watches, watch)
	}
	// What was asked for by name comes before the locals.
	h.plan.Follow(0.7)
	return nil
}

// wantLocals keeps their order, but gives the budget first to those that the line names.
func (h *hit) wantLocals(all []symbols.Variable, first []string) {
	order := make([]int, len(all))
	for index := range order {
		order[index] = index
	}
	rank := func(index int) int { return -min(slices.Index(first, all[index].Name), 0) }
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(rank(a), rank(b)) })
	wanted := map[int]*value.Wanted{}
	for _, index := range order[:min(len(order), mostLocals)] {
		wanted[index] = h.plan.Want(all[index].Place)
	}
	for index, local := range all {
		name := local.Name
		if local.IsShadowed {
			name = "(" + name + ")"
		}
		if wanted[index] != nil {
			h.locals = append(h.locals, shown{name: name, wanted: wanted[index]})
		}
	}
	h.moreLocals = len(all) - len(h.locals)
}

// condition compiles a wrong one too, as one that fails at each pass. At another copy of the line it may be right.
func (h *hit) condition(text string) (condition *term.Term, failure, fatal error) {
	if text == "" {
		return nil, nil, nil
	}
	if h.scope.Info == nil {
		return nil, nil, errNoVariables
	}
	condition, err := h.scope.Condition(text)
	if err != nil {
		return term.Failure(err.Error()), err, explain(text, err)
	}
	return condition, nil, nil
}

func (h *hit) hook() *kernel.Hook {
	h.plan.Follow(1)
	return &kernel.Hook{Address: h.pc, Steps: h.plan.Steps, Size: h.plan.Size, Reasons: h.plan.Reasons}
}
