package gobinary

import (
	"debug/elf"
	"os"
	"slices"

	"dockpry/injector/procfs"
)

// Plugins lists the Go plugins that a process has loaded, by its own paths for them.
func Plugins(pid int) []string {
	program, _ := os.Readlink(procfs.Path(pid, "exe"))
	maps, _ := procfs.ReadMaps(pid)
	plugins := []string{}
	for _, mapping := range maps {
		if mapping.Executable && mapping.Path != program && !slices.Contains(plugins, mapping.Path) && isGo(inRoot(pid, mapping.Path)) {
			plugins = append(plugins, mapping.Path)
		}
	}
	return plugins
}

func inRoot(pid int, path string) string { return procfs.Path(pid, "root") + path }

func isGo(path string) bool {
	// Opening a device, which a process may have mapped too, can have effects.
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := elf.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	return file.Section(".go.buildinfo") != nil
}

// addPlugin keeps the program's own folders: a plugin's copies of its packages never run.
func (s *Sources) addPlugin(plugin *Sources) {
	s.Files = append(s.Files, plugin.Files...)
	slices.Sort(s.Files)
	s.Files = slices.Compact(s.Files)
	for name, folder := range plugin.Packages {
		if s.Packages[name] == "" {
			s.Packages[name] = folder
		}
	}
}
