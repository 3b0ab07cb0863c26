package main

import (
	"crypto/sha256"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"dockpry/prober/expression"
	"dockpry/prober/goroutines"
	"dockpry/prober/kernel"
	"dockpry/prober/probes"
	"dockpry/prober/program"
	"dockpry/prober/symbols"
	"dockpry/prober/value"
)

// arguments is the union of every request's fields.
type arguments struct {
	Pid int
	// Dwarf is "own", "file" for the one at descriptor 4, or "none".
	Dwarf       string
	Probes      []probes.Spec
	Name, Path  string
	Line        int
	Expressions []string
	Seconds     float64
}

// server maps requests to the packages that do the work. What takes time or rights is done when it is first needed.
type server struct {
	emit    func(event string, body any)
	program *program.Program
	info    func() (*symbols.Info, error)
	runtime func() (*goroutines.Runtime, error)
	kernel  func() (*kernel.Kernel, error)
	probes  func() (*probes.Set, error)
	profile atomic.Pointer[goroutines.Profile]
}

func (s *server) handle(command string, a arguments) (any, error) {
	switch command {
	case "open":
		return nil, s.open(a)
	case "tryKernel":
		return s.tryKernel(), nil
	case "setProbes":
		set, err := s.probes()
		if err != nil {
			return nil, err
		}
		return set.Replace(a.Probes), nil
	case "dropped":
		set, err := s.probes()
		if err != nil {
			return nil, err
		}
		return set.Dropped(), nil
	case "findFunction":
		return probes.FindFunction(s.program, a.Name, a.Path), nil
	case "isSureToStop":
		info, err := s.info()
		return err != nil || probes.IsSureToStop(s.program, info, a.Path, a.Line), nil
	case "stacks":
		runtime, err := s.runtime()
		if err != nil {
			return nil, err
		}
		stacks, unread := runtime.Stacks()
		return map[string]any{"stacks": stacks, "unread": unread}, nil
	case "evaluateIn":
		return s.evaluateIn(a)
	case "startProfile":
		profile, err := goroutines.StartProfile(s.program, time.Duration(a.Seconds*float64(time.Second)))
		s.profile.Store(profile)
		return nil, err
	case "endProfile":
		profile := s.profile.Swap(nil)
		if profile == nil {
			return nil, errors.New("no profile is being taken")
		}
		stacks, err := profile.End()
		return map[string]any{"stacks": stacks}, err
	}
	return nil, errors.New("unknown request")
}

func (s *server) open(a arguments) (err error) {
	if s.program, err = program.Open(a.Pid); err != nil {
		return err
	}
	s.info = sync.OnceValues(func() (*symbols.Info, error) { return s.readInfo(a.Dwarf) })
	s.runtime = sync.OnceValues(func() (*goroutines.Runtime, error) { return goroutines.Find(s.program) })
	s.kernel = sync.OnceValues(kernel.Open)
	s.probes = sync.OnceValues(func() (*probes.Set, error) {
		info, infoErr := s.info()
		runtime, runtimeErr := s.runtime()
		k, kernelErr := s.kernel()
		if err := errors.Join(infoErr, runtimeErr, kernelErr); err != nil {
			return nil, err
		}
		return probes.NewSet(s.program, info, runtime, k, s.emit), nil
	})
	return nil
}

func (s *server) readInfo(where string) (info *symbols.Info, err error) {
	// Most of the heap is the sections, which stay. It need not be allowed to double.
	debug.SetGCPercent(25)
	defer debug.FreeOSMemory()
	file := s.program.File
	switch where {
	case "none":
		return nil, nil
	case "file":
		file, err = elf.NewFile(os.NewFile(4, "debug information"))
	}
	if err == nil {
		info, err = symbols.Read(s.program, file)
	}
	if err != nil {
		return nil, fmt.Errorf("its debug information could not be read: %w", err)
	}
	return info, nil
}

func (s *server) tryKernel() map[string]any {
	_, err := s.kernel()
	if err == nil {
		return map[string]any{}
	}
	return map[string]any{"problem": err.Error(), "lacksRights": errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES)}
}

// evaluateIn gives nil if the program has no such package.
func (s *server) evaluateIn(a arguments) (any, error) {
	shown, compared := value.Detail{Depth: 4, Size: 2000}, value.Detail{Depth: 8, Size: 200_000}
	info, err := s.info()
	if info == nil {
		return nil, errors.Join(err, errors.New("it has no debug information"))
	}
	packages := info.Packages(a.Name)
	if path, ok := s.program.PackageIn(a.Path); ok {
		packages = []string{path}
	} else if info.HasPackage(a.Name) {
		packages = []string{a.Name}
	}
	if len(packages) > 1 {
		return nil, fmt.Errorf("%s could be any of %q", a.Name, packages)
	} else if len(packages) == 0 {
		return nil, nil
	}
	outcomes := make([]map[string]string, len(a.Expressions))
	for index, text := range a.Expressions {
		place, printed, err := expression.Scope{Info: info, Package: packages[0], IsNow: true}.Value(text)
		whole := printed
		if err == nil && printed == "" {
			printed, err = value.Now(place, info, shown)
			whole, _ = value.Now(place, info, compared)
		}
		outcomes[index] = map[string]string{"value": printed, "digest": fmt.Sprintf("%x", sha256.Sum256([]byte(whole)))}
		if expression.IsUnsupported(err) {
			outcomes[index] = map[string]string{"error": "That takes a stop, since " + err.Error() + "."}
		} else if err != nil {
			outcomes[index] = map[string]string{"error": err.Error()}
		}
	}
	return outcomes, nil
}
