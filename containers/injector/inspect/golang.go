package inspect

import (
	"debug/buildinfo"
	"debug/elf"
	"debug/gosym"
	"errors"
	"net/url"
	"path"
	"slices"
	"strings"

	"dockpry/injector/procfs"
)

// GoBuild is what a Go binary says about how it was built.
type GoBuild struct {
	Version  string            `json:"version"`
	Main     string            `json:"main"`
	Settings map[string]string `json:"settings"`
	Dwarf    bool              `json:"dwarf"`
}

func readGoBuild(pid int) *GoBuild {
	exe := procfs.Path(pid, "exe")
	file, err := elf.Open(exe)
	if err != nil {
		return nil
	}
	defer file.Close()
	if file.Section(".go.buildinfo") == nil {
		return nil
	}
	info, err := buildinfo.ReadFile(exe)
	if err != nil {
		return nil
	}
	build := &GoBuild{Version: info.GoVersion, Main: info.Path, Settings: map[string]string{}}
	for _, setting := range info.Settings {
		if setting.Key == "-gcflags" {
			build.Settings[setting.Key] = setting.Value
		}
	}
	build.Dwarf = file.Section(".debug_info") != nil || file.Section(".zdebug_info") != nil
	return build
}

// GoSources are the source paths recorded in a binary.
type GoSources struct {
	Files []string `json:"files"`
	// Packages maps each import path to the folder it was compiled in.
	Packages map[string]string `json:"packages"`
}

// ReadGoSources reads the line table that the Go runtime itself uses for tracebacks.
func ReadGoSources(pid int) (*GoSources, error) {
	file, err := elf.Open(procfs.Path(pid, "exe"))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	lines := file.Section(".gopclntab")
	if lines == nil {
		lines = file.Section(".data.rel.ro.gopclntab")
	}
	if lines == nil {
		return nil, errors.New("the binary has no Go line table")
	}
	data, err := lines.Data()
	if err != nil {
		return nil, err
	}
	table, err := gosym.NewTable(nil, gosym.NewLineTable(data, 0))
	if err != nil {
		return nil, err
	}

	sources := &GoSources{[]string{}, map[string]string{}}
	for name := range table.Files {
		if strings.HasSuffix(name, ".go") {
			sources.Files = append(sources.Files, name)
		}
	}
	slices.Sort(sources.Files)
	for _, function := range table.Funcs {
		// The linker escapes dots in the last element of an import path.
		name, _ := url.PathUnescape(function.PackageName())
		if _, seen := sources.Packages[name]; seen || name == "" {
			continue
		}
		if source, _, _ := table.PCToLine(function.Entry); strings.HasSuffix(source, ".go") {
			sources.Packages[name] = path.Dir(source)
		}
	}
	return sources, nil
}
