package main

import (
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// sources are the paths that the program's line table has.
type sources struct {
	Files []string
	// The folder of each package that has a function, by import path.
	Packages map[string]string
}

// isPlainPath keeps out what could end a rule of -trimpath, or the quotes around it.
func isPlainPath(folder string) bool {
	return !strings.ContainsFunc(folder, func(r rune) bool { return r < ' ' || strings.ContainsRune(`;'">`, r) })
}

// goroot is where the standard library was, or "" if the paths don't say.
func (s sources) goroot() string {
	for _, file := range s.Files {
		if root, found := strings.CutSuffix(file, "/src/runtime/proc.go"); found && isPlainPath(root) {
			return root
		}
	}
	return ""
}

// rootOf finds where one module's folder was, given its packages.
func (s sources) rootOf(packages []*goPackage, byName map[string][]string) (root string, found bool) {
	votes := map[string]int{}
	for _, p := range packages {
		inside := strings.TrimPrefix(filepath.ToSlash(p.Dir), filepath.ToSlash(p.root()))
		name := p.ImportPath
		if p.Name == "main" {
			name = "main"
		}
		if folder, known := s.Packages[name]; known {
			if root, fits := strings.CutSuffix(folder, inside); fits {
				votes[root] += 1000
			}
		}
		// A package whose functions were all inlined is known only by its files.
		for _, name := range p.GoFiles {
			for _, file := range byName[name] {
				if root, fits := strings.CutSuffix(file, inside+"/"+name); fits && p.couldBeAt(root) {
					votes[root]++
				}
			}
		}
	}
	for candidate, count := range votes {
		if !found || count > votes[root] || count == votes[root] && candidate < root {
			root, found = candidate, true
		}
	}
	return root, found
}

// couldBeAt tells a dependency's files from those of the same name in another module.
func (p *goPackage) couldBeAt(root string) bool {
	if p.Module == nil {
		return true
	}
	plain, _, isVersioned := strings.Cut(strings.ReplaceAll(strings.ToLower(root), "!", ""), "@v")
	if isVersioned || strings.Contains(root, "/vendor/") {
		return strings.HasSuffix(plain, strings.ToLower(p.Module.source().Path)) || strings.HasSuffix(plain, strings.ToLower(p.Module.Path))
	}
	return p.Module.source().Version == ""
}

// rewrites are the rules for -trimpath that give this build the program's paths.
func (s sources) rewrites(packages []*goPackage, trimmed bool) string {
	byName, goroot := map[string][]string{}, s.goroot()
	for _, file := range s.Files {
		if goroot == "" || !strings.HasPrefix(file, goroot+"/src/") {
			byName[path.Base(file)] = append(byName[path.Base(file)], file)
		}
	}
	byRoot := map[string][]*goPackage{}
	for _, p := range packages {
		// With -trimpath only the main module can be elsewhere: `go install` gives it a version.
		if !p.Standard && (!trimmed || p.Module != nil && p.Module.Main) {
			byRoot[p.root()] = append(byRoot[p.root()], p)
		}
	}
	var rules []string
	for here, inModule := range byRoot {
		there, found := s.rootOf(inModule, byName)
		isNeeded := there != filepath.ToSlash(here)
		if trimmed {
			isNeeded = strings.HasPrefix(there, inModule[0].Module.Path+"@")
		}
		if !found || !isNeeded || !isPlainPath(here+there) {
			continue
		}
		// One rule then serves the whole module cache, and the command line stays short.
		if strings.Contains(there, "@v") && !trimmed {
			here, there = withoutSharedEnd(here, there)
		}
		if there == "" {
			there = "/"
		}
		rules = append(rules, here+"=>"+there)
	}
	// The first rule that fits is used, so a folder must come before the one that it is in.
	slices.SortFunc(rules, func(a, b string) int {
		if longer := strings.Index(b, "=>") - strings.Index(a, "=>"); longer != 0 {
			return longer
		}
		return strings.Compare(a, b)
	})
	return strings.Join(slices.Compact(rules), ";")
}

// withoutSharedEnd takes the module's path off two folders in module caches.
func withoutSharedEnd(here, there string) (string, string) {
	for filepath.Base(here) == path.Base(there) && !strings.HasSuffix(there, "/pkg/mod") && strings.Count(there, "/") > 1 {
		here, there = filepath.Dir(here), path.Dir(there)
	}
	return here, there
}

// runTool stands between the go command and the compiler. That takes only its last -trimpath, and the go
// command's own is needed too, for the files that cgo generates.
func runTool(tool string, args []string) int {
	command := exec.Command(tool, mergeRewrites(args)...)
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, os.Stdout, os.Stderr
	if err := command.Run(); err != nil {
		if command.ProcessState == nil {
			fmt.Fprintln(os.Stderr, err)
		}
		return 1
	}
	return 0
}

func mergeRewrites(args []string) []string {
	own := slices.Index(args, "-trimpath")
	ours := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "-trimpath=") })
	if own >= 0 && own+1 < ours {
		args[ours] += ";" + args[own+1]
	}
	return args
}
