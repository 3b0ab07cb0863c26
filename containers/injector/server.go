package main

import (
	"maps"
	"sync"

	"dockpry/injector/inspect"
	"dockpry/injector/link"
	"dockpry/injector/procfs"
	"dockpry/injector/relay"
)

// server maps the service's requests to the packages that do the work.
type server struct {
	service   *link.Link
	watcher   *inspect.Watcher
	listeners *relay.Listeners
	programs  *relay.Programs
	// Held shared by injections and taken for good on exit: leaving mid-way would crash the target.
	altering sync.RWMutex
}

// arguments is the union of every request's fields.
type arguments struct {
	Pid      int
	Start    uint64
	Path     string
	Paths    []string
	Address  string
	Children bool
	Host     string
	Port     int
	Name     string
	File     string
	Offset   int64
	Size     int64
	Heap     uint64
	Admits   relay.Admission
}

func newServer(service *link.Link, root int, container string) *server {
	watcher := inspect.NewWatcher(root, container, identify, func(change inspect.Change) { service.Event("processes", change) })
	return &server{
		service:   service,
		watcher:   watcher,
		listeners: relay.NewListeners(service, watcher.Scan),
		programs:  relay.NewPrograms(service),
	}
}

type handlers = map[string]link.Handler

var on = link.Typed[arguments]

func (s *server) handlers() handlers {
	all := handlers{
		"watch": on(func(arguments, []byte) (any, error) {
			s.watcher.Start()
			return nil, nil
		}),
		"read": on(func(a arguments, _ []byte) (any, error) {
			return procfs.ReadFile(a.Pid, a.Path)
		}),
		"digest": on(func(a arguments, _ []byte) (any, error) {
			return procfs.Digests(a.Pid, a.Paths), nil
		}),
		"environment": on(func(a arguments, _ []byte) (any, error) {
			return procfs.Strings(a.Pid, "environ"), nil
		}),
		"quotas": on(func(a arguments, _ []byte) (any, error) {
			return procfs.ReadQuotas(a.Pid), nil
		}),
		"listen": on(func(a arguments, _ []byte) (any, error) {
			return s.listeners.Open(a.Pid, a.Children)
		}),
		"publish": on(func(a arguments, _ []byte) (any, error) {
			return s.listeners.Publish(a.Host, a.Port, a.Admits)
		}),
		"dial": on(func(a arguments, _ []byte) (any, error) {
			return nil, s.listeners.Dial(a.Pid, a.Port, a.Address)
		}),
		"unlisten": on(func(a arguments, _ []byte) (any, error) {
			s.listeners.Close(a.Address)
			return nil, nil
		}),
		"load": on(func(a arguments, part []byte) (any, error) {
			return nil, s.programs.Load(a.Name, a.Offset, a.Size, part)
		}),
		"unload": on(func(a arguments, _ []byte) (any, error) {
			s.programs.Unload(a.Name)
			return nil, nil
		}),
		"run": on(func(a arguments, _ []byte) (any, error) {
			return s.programs.Run(relay.Start{Program: a.Name, File: a.File})
		}),
		"trace": on(func(a arguments, _ []byte) (any, error) {
			return s.programs.Trace(relay.Start{Program: a.Name, File: a.File}, a.Pid, a.Heap)
		}),
		"checkTraceable": on(func(a arguments, _ []byte) (any, error) {
			return nil, s.programs.CheckTraceable(a.Pid)
		}),
		"removeStrayTraps": on(func(a arguments, _ []byte) (any, error) {
			relay.RemoveStrayTraps(a.Pid, a.Start)
			return nil, nil
		}),
		"untraced": on(func(a arguments, _ []byte) (any, error) {
			s.programs.Wait(a.Pid)
			return nil, nil
		}),
	}
	for _, part := range parts {
		maps.Copy(all, part.handlers(s))
	}
	return all
}

// close detaches everything: each debugger lets go of its process when its stream ends.
func (s *server) close() {
	s.service.CloseStreams()
	s.altering.Lock()
	s.programs.WaitForAll()
}
