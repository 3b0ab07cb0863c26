package probes

import (
	"strings"

	"dockpry/prober/program"
)

// recorded is RawCall in src/runtimes/recording.ts.
type recorded struct {
	program.Frame
	Locals   []Named `json:"locals"`
	Steps    []*step `json:"steps"`
	Returned *string `json:"returned,omitempty"`
	Raised   *string `json:"raised,omitempty"`
}

type step struct {
	Line       int         `json:"line"`
	LoopEnd    int         `json:"loopEnd,omitempty"`
	Changed    [][2]string `json:"changed,omitempty"`
	Raised     string      `json:"raised,omitempty"`
	Ms         float64     `json:"ms,omitempty"`
	IsAfterGap bool        `json:"isAfterGap,omitempty"`
	// One of its instructions has run before. An optimised function also comes back to lines outside any loop.
	isRepeat bool
}

// stepsOf makes one step of the statements that follow each other on a line.
func (c *calls) stepsOf(ended *call, end passage) []*step {
	// Below this, a line's time is mostly how the hooks' own varies.
	const leastMs = 0.1
	steps, before := []*step{}, ended.start
	known := map[variable]string{}
	var last *step
	ran := map[uint64]bool{}
	for _, line := range ended.lines {
		changed := changesAt(line, known, last)
		if last != nil {
			last.Changed = append(last.Changed, changed...)
			last.Ms += milliseconds(c.between(before, line.passage))
		}
		if isAfterGap := line.passed != before.passed+1; last == nil || last.Line != line.line || isAfterGap {
			last = &step{Line: line.line, IsAfterGap: isAfterGap}
			steps = append(steps, last)
		}
		last.isRepeat, ran[line.hit.pc] = last.isRepeat || ran[line.hit.pc], true
		last.Raised, before = line.panic, line.passage
	}
	if last != nil && end.passed == before.passed+1 {
		last.Ms += milliseconds(c.between(before, end))
	}
	markLoops(steps)
	keepLastChanges(steps)
	for _, one := range steps {
		one.Changed = one.Changed[:min(len(one.Changed), mostLocals)]
		if one.Ms < leastMs {
			one.Ms = 0
		}
	}
	return steps
}

// variable tells those of one name apart, by the line that declares them.
type variable struct {
	name string
	line int
}

// changesAt lists what the step before has changed. An optimised variable comes and goes, so a value counts only if
// it differs from the one at the hook before, or if that step has declared it.
func changesAt(line passedLine, known map[variable]string, last *step) (changed [][2]string) {
	seen := map[variable]string{}
	for index, local := range showAll(line.hit.locals, line.record) {
		one := variable{local.Name, line.variables[index].Line}
		if strings.Contains(local.Value, "<unreadable") || strings.HasPrefix(local.Value, "<") || strings.Contains(local.Value, "<not captured>") {
			continue
		}
		before, wasKnown := known[one]
		if seen[one] = local.Value; wasKnown && before != local.Value || !wasKnown && last != nil && last.Line == one.line {
			changed = append([][2]string{{local.Name, local.Value}}, changed...)
		}
	}
	clear(known)
	for one, text := range seen {
		known[one] = text
	}
	return changed
}

// markLoops takes a line that is come back to from further down for the header of a loop that ends there.
func markLoops(steps []*step) {
	ends := map[int]int{}
	for index, one := range steps {
		if index > 0 && one.isRepeat && !one.IsAfterGap && steps[index-1].Line > one.Line {
			ends[one.Line] = max(ends[one.Line], steps[index-1].Line)
		}
	}
	for _, one := range steps {
		one.LoopEnd = ends[one.Line]
	}
}

// keepLastChanges is for a header's last look, which gets no row. The optimiser often finishes a turn's work there.
func keepLastChanges(steps []*step) {
	lastTurn := map[int]*step{}
	for index, one := range steps {
		if index+1 < len(steps) && steps[index+1].Line > one.Line && steps[index+1].Line <= one.LoopEnd {
			lastTurn[one.Line] = one
		} else if turn := lastTurn[one.Line]; turn != nil {
			turn.Changed, one.Changed = append(turn.Changed, one.Changed...), nil
			delete(lastTurn, one.Line)
		}
	}
}
