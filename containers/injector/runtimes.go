package main

import (
	"dockpry/injector/cpython"
	"dockpry/injector/gobinary"
	"dockpry/injector/inspect"
)

// part is what the injector does for one runtime.
type part struct {
	// As the runtime is named in src/runtimes.
	name string
	// about describes a process of this runtime, and is nil for any other.
	about    func(pid int) any
	handlers func(s *server) handlers
}

// A process belongs to the first that knows it.
var parts = []part{
	{"go", orNil(gobinary.ReadBuild), func(*server) handlers {
		return handlers{
			"goSources": on(func(a arguments, _ []byte) (any, error) {
				return gobinary.ReadSources(a.Pid)
			}),
			"goDependencies": on(func(a arguments, _ []byte) (any, error) {
				if build := gobinary.ReadBuild(a.Pid); build != nil {
					return build.Dependencies, nil
				}
				return nil, nil
			}),
			"goHash": on(func(a arguments, _ []byte) (any, error) {
				return gobinary.Hash(a.Pid)
			}),
			"goPart": on(func(a arguments, _ []byte) (any, error) {
				return gobinary.ReadPart(a.Pid, a.Path, a.Offset)
			}),
			"goPlugins": on(func(a arguments, _ []byte) (any, error) {
				return gobinary.Plugins(a.Pid), nil
			}),
		}
	}},
	{"python", orNil(cpython.Identify), func(s *server) handlers {
		return handlers{"inject": on(func(a arguments, script []byte) (any, error) {
			s.altering.RLock()
			defer s.altering.RUnlock()
			held, err := cpython.Inject(a.Pid, a.Start, script)
			return held.Microseconds(), err
		})}
	}},
}

// orNil keeps a nil pointer from becoming an interface that is not nil.
func orNil[T any](read func(pid int) *T) func(pid int) any {
	return func(pid int) any {
		if found := read(pid); found != nil {
			return found
		}
		return nil
	}
}

func identify(pid int) *inspect.Runtime {
	for _, part := range parts {
		if about := part.about(pid); about != nil {
			return &inspect.Runtime{Name: part.name, About: about}
		}
	}
	return nil
}
