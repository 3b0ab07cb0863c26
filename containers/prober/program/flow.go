package program

import "slices"

// instruction is what the flow of control needs to know of one.
type instruction struct {
	size uint64
	// It is 0 if it doesn't jump to a known address.
	target uint64
	// An indirect jump is one through a switch's table.
	fallsThrough, isIndirect bool
}

// Flow says which of a function's instructions can follow which.
type Flow struct {
	// Instructions are all their addresses, in order.
	Instructions []uint64
	entry        uint64
	next, before map[uint64][]uint64
}

// FlowOf is nil for a function with an instruction that can't be read.
func (p *Program) FlowOf(function Function) *Flow {
	// The copies of a line come function by function.
	if last := p.lastFlow.Load(); last != nil && last.entry == function.Entry {
		return last
	}
	f := &Flow{entry: function.Entry, next: map[uint64][]uint64{}, before: map[uint64][]uint64{}}
	link := func(from, to uint64) {
		// A jump to the entry only starts the call again, after its stack has grown.
		if to > function.Entry && to < function.End {
			f.next[from], f.before[to] = append(f.next[from], to), append(f.before[to], from)
		}
	}
	var indirect []uint64
	for pc := function.Entry; pc < function.End; {
		one := decode(p.Stored(pc), pc)
		if one.size == 0 {
			return nil
		}
		f.Instructions = append(f.Instructions, pc)
		if link(pc, one.target); one.fallsThrough {
			link(pc, pc+one.size)
		} else if one.isIndirect {
			indirect = append(indirect, pc)
		}
		pc += one.size
	}
	orphans := slices.DeleteFunc(slices.Clone(f.Instructions), func(pc uint64) bool { return f.before[pc] != nil })
	for _, jump := range indirect {
		for _, orphan := range orphans {
			link(jump, orphan)
		}
	}
	p.lastFlow.Store(f)
	return f
}

// walk lists what can be reached from an instruction without passing another, the nearest first.
func walk(edges map[uint64][]uint64, start, avoided uint64) (order []uint64, reached map[uint64]bool) {
	reached = map[uint64]bool{}
	for queue := []uint64{start}; len(queue) > 0; queue = queue[1:] {
		for _, pc := range edges[queue[0]] {
			if pc != avoided && !reached[pc] {
				reached[pc], order, queue = true, append(order, pc), append(queue, pc)
			}
		}
	}
	return order, reached
}

// Dominates returns a test for the instructions that can't be come to but through this one.
func (f *Flow) Dominates(pc uint64) func(uint64) bool {
	_, without := walk(f.next, f.entry, pc)
	_, after := walk(f.next, pc, 0)
	return func(other uint64) bool { return after[other] && !without[other] }
}

// LoopAround lists the loop that an instruction is in and another is not, in the order that it is entered from that.
func (f *Flow) LoopAround(pc, outside uint64) []uint64 {
	_, after := walk(f.next, pc, outside)
	if !after[pc] {
		return nil
	}
	_, leading := walk(f.before, pc, outside)
	order, _ := walk(f.next, outside, 0)
	return slices.DeleteFunc(order, func(one uint64) bool { return !after[one] || !leading[one] })
}

// Alongside lists the instructions that run exactly when this one does: those before it, and then those after it.
func (f *Flow) Alongside(pc uint64) (found []uint64) {
	for _, ways := range [][2]map[uint64][]uint64{{f.before, f.next}, {f.next, f.before}} {
		for at := pc; len(ways[0][at]) == 1 && len(ways[1][ways[0][at][0]]) == 1 && len(found) < len(f.Instructions); {
			at = ways[0][at][0]
			found = append(found, at)
		}
	}
	return found
}

// MustReach reports whether every path from one instruction soon comes to another.
func (f *Flow) MustReach(from, to uint64) bool {
	const soon = 64
	between, _ := walk(f.next, from, to)
	return len(between) < soon && !slices.ContainsFunc(append(between, from), func(pc uint64) bool { return f.next[pc] == nil })
}

// Branches reports whether more than one instruction can follow.
func (f *Flow) Branches(pc uint64) bool { return len(f.next[pc]) > 1 }

// CanSkip reports whether a path from one instruction comes to what follows another, without passing that.
func (f *Flow) CanSkip(from, skipped uint64) bool {
	// Far enough to get past the rest of a line, and not so far as to where the paths of errors join.
	const near = 16
	_, around := walk(f.next, from, skipped)
	after, _ := walk(f.next, skipped, from)
	return slices.ContainsFunc(after[:min(len(after), near)], func(pc uint64) bool { return around[pc] })
}
