package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-delve/delve/pkg/proc"
	"github.com/go-delve/delve/service/dap"
	"github.com/go-delve/delve/service/debugger"
)

type result struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Functions that may return on the stack whatever their results are, as those that call C do.
var mayUseStack = regexp.MustCompile(`^$|^(?:runtime|syscall)[./]|\._C\d?(?:func|macro)_|\._cgo`)

// functionOf names the function that a halted goroutine is in, or is empty.
func functionOf(attached *debugger.Debugger, goroutine int64) (name string) {
	withGoroutine(attached, goroutine, func(_ *proc.Target, g *proc.G) {
		if g.CurrentLoc.Fn != nil {
			name = g.CurrentLoc.Fn.Name
		}
	})
	return name
}

// returned gives the results of the call that a goroutine has just stepped out of. Delve collects
// them, and its DAP server has no way to ask for them.
func returned(attached *debugger.Debugger, goroutine int64, function string) []result {
	results := []result{}
	withGoroutine(attached, goroutine, func(target *proc.Target, g *proc.G) {
		if g.Thread == nil || g.Thread.Common().CallReturn {
			return
		}
		// The compiler lists a named result twice in some optimised functions.
		variables := slices.CompactFunc(slices.Clone(g.Thread.Common().ReturnValues(dap.DefaultLoadConfig)),
			func(a, b *proc.Variable) bool { return a.Name == b.Name })
		inRegisters := make([]*proc.Variable, len(variables))
		// Before Go 1.17, or 1.18 on arm64, all results came back on the stack.
		if field(target.BinInfo(), "regabi").Bool() && !mayUseStack.MatchString(function) && isWholeList(variables) {
			inRegisters = readFromRegisters(target, g.Thread, variables)
		}
		for index, variable := range variables {
			name := variable.Name
			if variable.Unreadable != nil && inRegisters[index] != nil {
				variable = inRegisters[index]
			}
			results = append(results, result{name, (&printer{memory: target.Memory()}).print(variable)})
		}
	})
	return results
}

func withGoroutine(attached *debugger.Debugger, goroutine int64, read func(*proc.Target, *proc.G)) {
	// As Delve's own handlers do: a panic here would end Delve with its breakpoints set.
	defer func() { recover() }()
	if attached == nil || attached.IsRunning() {
		return
	}
	group, unlock := attached.LockTargetGroup()
	defer unlock()
	if g, _ := proc.FindGoroutine(group.Selected, goroutine); g != nil {
		read(group.Selected, g)
	}
}

// isWholeList reports whether these are a function's results as declared, on which their registers depend.
func isWholeList(variables []*proc.Variable) bool {
	for index, variable := range variables {
		misplaced := strings.HasPrefix(variable.Name, "~") && variable.Name != fmt.Sprint("~r", index)
		if misplaced || variable.RealType == nil || variable.Flags&(proc.VariableEscaped|proc.VariableArgument) != 0 {
			return false
		}
	}
	return true
}
