package probes

import (
	"fmt"

	"dockpry/prober/kernel"
	"dockpry/prober/value"
)

// placed is a hook that is ready to go in, with what takes its records.
type placed struct {
	hook    *kernel.Hook
	receive func([]byte)
	// It may be left out if its instruction can't be probed.
	isOptional bool
}

// captureHooks serves a capture or a log line.
func (p *probe) captureHooks() (hooks []placed, err error) {
	spec := p.spec
	sites, err := p.set.sitesFor(spec)
	if len(sites) > mostHooks {
		return nil, fmt.Errorf("the line was inlined in %d places, and a probe takes %d", len(sites), mostHooks)
	}
	for _, at := range sites {
		h := p.newHit(at, value.Detail{Depth: spec.Depth, Size: spec.Size}, hitBudget)
		h.wantStack()
		condition, err := p.conditionAt(h)
		if err == nil {
			err = h.wantWatches(spec.Expressions)
		}
		if err != nil {
			return nil, err
		}
		if spec.Locals {
			h.wantLocals(h.scope.Locals, spec.First)
		}
		hook := h.hook()
		hook.Condition, hook.PerSecond, hook.Sample = condition, spec.PerSecond, spec.Sample
		hooks = append(hooks, placed{hook: hook, receive: func(content []byte) {
			record := h.plan.Open(content)
			p.set.emit("capture", map[string]any{
				"id": spec.ID, "thread": threadName(record.Word(h.id)), "frames": h.stack(p.set.program, record),
				"locals": showAll(h.locals, record), "moreLocals": h.moreLocals, "watches": showAll(h.watches, record),
			})
		}})
	}
	return hooks, err
}

func threadName(id uint64) string { return fmt.Sprint("goroutine ", id) }
