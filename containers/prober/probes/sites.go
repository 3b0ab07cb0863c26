package probes

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"dockpry/prober/program"
	"dockpry/prober/symbols"
)

// site is one instruction to put a hook on, and the place in the source that it stands for.
type site struct {
	function program.Function
	pc       uint64
	// The place is that of this instruction, so many inlined calls further out.
	origin uint64
	depth  int
	// If set, the line to report in its place.
	line int
	// isMoved means that Delve would take another instruction, and a worse one.
	isMoved bool
}

func siteAt(function program.Function, pc uint64) site {
	return site{function: function, pc: pc, origin: pc}
}

func (s site) frames() []program.Frame {
	frames := s.function.Frames(s.origin)[s.depth:]
	frames[0].Line = cmp.Or(s.line, frames[0].Line)
	return frames
}

func (s site) frame() program.Frame { return s.frames()[0] }

// finder finds the instructions of a place in the source. Its info is nil if there is no debug information.
type finder struct {
	program *program.Program
	info    *symbols.Info
}

// nowhere is a place that no debugger could stop at either.
type nowhere string

func (n nowhere) Error() string { return string(n) }

// copiesFor finds the code that a probe means. With isWhole, each copy is of a whole function.
func (f finder) copiesFor(spec Spec) (copies []program.Copy, isWhole bool, err error) {
	if spec.Function != "" {
		copies = f.program.Named(spec.Function)[program.Plain(spec.Function)]
		if len(copies) == 0 {
			return nil, false, nowhere("the program has no function " + spec.Function)
		}
		return copies, true, nil
	}
	// Its first statement may have no code, or begin a closure.
	if spec.FirstOf != "" {
		if found := FindFunction(f.program, spec.FirstOf, spec.Path); len(found) == 1 {
			return found[0].copies, true, nil
		}
	}
	copies, isCompiled := f.program.CopiesOf(spec.Path, spec.Line)
	if !isCompiled {
		return nil, false, fmt.Errorf("%s is not in the program's own file, as a plugin's code isn't", spec.Path)
	}
	return copies, false, nil
}

// sitesFor takes one instruction of each copy.
func (f finder) sitesFor(spec Spec) (sites []site, err error) {
	copies, isWhole, err := f.copiesFor(spec)
	for _, found := range copies {
		at, ok := f.firstIn(found)
		if !ok {
			continue
		}
		if !isWhole {
			at = f.backInLoop(found, f.offSidePath(found, at))
		} else if spec.Function == "" {
			at.line = spec.Line
		}
		sites = append(sites, f.probeable(at))
	}
	if err == nil && sites == nil {
		err = nowhere(fmt.Sprintf("line %d has no code of its own, as an optimised build may fold a line into others", spec.Line))
	}
	return sites, err
}

// firstIn looks inside the calls that were inlined on a line too. The line's own code may run only after one of
// their branches.
func (f finder) firstIn(found program.Copy) (site, bool) {
	function := found.Function
	if found.Call < 0 && found.Has(function.Entry) {
		return siteAt(function, f.afterPrologue(function)), true
	}
	if f.info == nil {
		return siteAt(function, found.Spans[0].Start), true
	}
	var own, inlined *site
	for _, statement := range f.info.Statements(function) {
		if depth, ok := found.Depth(statement.PC); ok && depth == 0 {
			own = &site{function: function, pc: statement.PC, origin: statement.PC}
			break
		} else if ok && inlined == nil {
			inlined = &site{function: function, pc: statement.PC, origin: statement.PC, depth: depth}
		} else if !ok && inlined != nil && isEarlier(siteAt(function, statement.PC), *inlined) {
			// That one was lifted above another statement.
			inlined = nil
		}
	}
	switch {
	case own == nil && inlined == nil:
		return site{}, false
	case own == nil:
		return *inlined, true
	case inlined == nil:
		return *own, true
	}
	flow := f.program.FlowOf(function)
	if flow == nil || !flow.Dominates(inlined.pc)(own.pc) || !flow.CanSkip(inlined.pc, own.pc) {
		return *own, true
	}
	inlined.isMoved = true
	return *inlined, true
}

// offSidePath is for a line whose first instruction runs only sometimes, as in the garbage collector's write barrier.
func (f finder) offSidePath(found program.Copy, at site) site {
	flow := f.program.FlowOf(found.Function)
	if f.info == nil || flow == nil || at.depth > 0 {
		return at
	}
	for _, statement := range f.info.Statements(found.Function) {
		if pc := statement.PC; pc > at.pc && found.Has(pc) && flow.MustReach(at.pc, pc) && !flow.Dominates(at.pc)(pc) {
			at = site{function: found.Function, pc: pc, origin: pc, isMoved: true}
		}
	}
	return at
}

func isEarlier(a, b site) bool {
	return a.frame().Name == b.frame().Name && a.frame().Line < b.frame().Line
}

// backInLoop is for a line of a loop's body whose first instruction the optimiser has lifted out of the loop.
func (f finder) backInLoop(found program.Copy, at site) site {
	flow := f.program.FlowOf(found.Function)
	if f.info == nil || flow == nil || at.depth > 0 {
		return at
	}
	first := at.frame()
	lines := map[uint64]int{}
	for _, statement := range f.info.Statements(found.Function) {
		if place := siteAt(found.Function, statement.PC).frame(); place.Name == first.Name {
			lines[statement.PC] = place.Line
		}
	}
	isAfter := flow.Dominates(at.pc)
	for _, pc := range flow.Instructions {
		if !found.Has(pc) || !isAfter(pc) {
			continue
		}
		loop := flow.LoopAround(pc, at.pc)
		header := slices.IndexFunc(loop, func(one uint64) bool { return lines[one] != 0 })
		if header < 0 || lines[loop[header]] >= first.Line {
			continue
		}
		// The optimiser also gives the line to stray moves on side paths, which lead to nothing else of it.
		best, most := pc, -1
		parts := slices.DeleteFunc(loop, func(one uint64) bool { return !found.Has(one) })
		for _, part := range parts {
			leadsTo := flow.Dominates(part)
			if count := len(slices.DeleteFunc(slices.Clone(parts), func(one uint64) bool { return !leadsTo(one) || !flow.Branches(one) })); count > most {
				best, most = part, count
			}
		}
		return site{function: found.Function, pc: best, origin: best, isMoved: true}
	}
	return at
}

// probeable passes over instructions that the kernel can't probe, to one that runs exactly when they do.
func (f finder) probeable(at site) site {
	if program.IsSafeToProbe(f.program.Stored(at.pc)) {
		return at
	}
	if flow := f.program.FlowOf(at.function); flow != nil {
		others := flow.Alongside(at.pc)
		if index := slices.IndexFunc(others, func(pc uint64) bool { return program.IsSafeToProbe(f.program.Stored(pc)) }); index >= 0 {
			at.pc = others[index]
		}
	}
	return at
}

// IsSureToStop reports whether Delve, which takes a line's first instruction, would stop at each pass of it.
func IsSureToStop(in *program.Program, info *symbols.Info, path string, line int) bool {
	sites, err := finder{in, info}.sitesFor(Spec{Path: path, Line: line})
	var absent nowhere
	return !errors.As(err, &absent) && !slices.ContainsFunc(sites, func(at site) bool { return at.isMoved })
}

// afterPrologue is past the check of the stack's size, which a call goes through again when its stack has grown.
func (f finder) afterPrologue(of program.Function) uint64 {
	if f.info != nil {
		for _, statement := range f.info.Statements(of) {
			if statement.EndsPrologue {
				return statement.PC
			}
		}
	}
	for span := range of.FrameSizes() {
		if span.Value > 0 {
			return span.Start
		}
	}
	return of.Entry
}

// Found is where a function begins.
type Found struct {
	program.Frame
	// IsAlsoInlined means that some calls don't pass that line.
	IsAlsoInlined bool `json:"isAlsoInlined"`
	copies        []program.Copy
}

// FindFunction gives each function that a name may mean: the one of that very name, or else those that end in it.
// With a path, only that file's.
func FindFunction(in *program.Program, name, path string) []Found {
	found, places := in.Named(name), []Found{}
	if exact := program.Plain(name); found[exact] != nil && path == "" {
		found = map[string][]program.Copy{exact: found[exact]}
	}
	for _, plain := range slices.Sorted(maps.Keys(found)) {
		// Its own code begins with its declaration. An inlined copy begins somewhere in its body.
		copies := found[plain]
		own := slices.IndexFunc(copies, func(c program.Copy) bool { return c.Call < 0 })
		first := copies[max(0, own)]
		place := siteAt(first.Function, first.Spans[0].Start).frame()
		if (path == "" || place.Path == path) && strings.HasSuffix(place.Path, ".go") {
			places = append(places, Found{place, own >= 0 && slices.ContainsFunc(copies, func(c program.Copy) bool { return c.Call >= 0 }), copies})
		}
	}
	return places
}
