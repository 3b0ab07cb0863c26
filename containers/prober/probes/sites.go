package probes

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"dockpry/prober/program"
)

// site is one instruction to put a hook on.
type site struct {
	function program.Function
	pc       uint64
}

func (s site) frame() program.Frame { return s.function.Frames(s.pc)[0] }

// nowhere is a place that no debugger could stop at either.
type nowhere string

func (n nowhere) Error() string { return string(n) }

var closure = regexp.MustCompile(`\.func\d+(?:\.\d+)*$|-range\d+$`)

// copiesFor finds the code that a probe means.
func (s *Set) copiesFor(spec Spec) ([]program.Copy, error) {
	if spec.Function != "" {
		copies := s.program.Named(spec.Function)[program.Plain(spec.Function)]
		if len(copies) == 0 {
			return nil, nowhere("the program has no function " + spec.Function)
		}
		return copies, nil
	}
	copies, isCompiled := s.program.CopiesOf(spec.Path, spec.Line)
	if !isCompiled {
		return nil, fmt.Errorf("%s is not in the program's own file, as a plugin's code isn't", spec.Path)
	}
	// A function's first statement may begin a closure, which is not that function.
	outer := slices.DeleteFunc(slices.Clone(copies), func(c program.Copy) bool {
		return closure.MatchString(site{c.Function, c.Spans[0].Start}.frame().Name)
	})
	if spec.IsOfFunction && len(outer) > 0 {
		return outer, nil
	}
	return copies, nil
}

// sitesFor takes one instruction of each copy, the one that Delve would.
func (s *Set) sitesFor(spec Spec) (sites []site, err error) {
	copies, err := s.copiesFor(spec)
	for _, found := range copies {
		if pc, ok := s.firstIn(found); ok {
			sites = append(sites, site{found.Function, pc})
		}
	}
	if err == nil && sites == nil {
		err = nowhere(fmt.Sprintf("line %d has no code of its own, as an optimised build may fold a line into others", spec.Line))
	}
	return sites, err
}

func (s *Set) firstIn(found program.Copy) (uint64, bool) {
	if found.Call < 0 && found.Has(found.Function.Entry) {
		return s.afterPrologue(found.Function), true
	}
	if s.info == nil {
		return found.Spans[0].Start, true
	}
	for _, statement := range s.info.Statements(found.Function) {
		if found.Has(statement.PC) {
			return statement.PC, true
		}
	}
	if marks := found.Marks(); marks != nil {
		return marks[0], true
	}
	return 0, false
}

// afterPrologue is past the check of the stack's size, which a call goes through again when its stack has grown.
func (s *Set) afterPrologue(of program.Function) uint64 {
	if s.info != nil {
		for _, statement := range s.info.Statements(of) {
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
		place := site{first.Function, first.Spans[0].Start}.frame()
		if (path == "" || place.Path == path) && strings.HasSuffix(place.Path, ".go") {
			places = append(places, Found{place, own >= 0 && slices.ContainsFunc(copies, func(c program.Copy) bool { return c.Call >= 0 })})
		}
	}
	return places
}
