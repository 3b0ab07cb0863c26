package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// goPackage and module are what `go list` says.
type goPackage struct {
	ImportPath, Name, Dir, Export string
	Standard                      bool
	GoFiles, CgoFiles             []string
	Module                        *module
}

type module struct {
	Path, Version string
	Main          bool
	Replace       *module
}

func (m *module) source() *module {
	if m.Replace != nil {
		return m.Replace
	}
	return m
}

// root is the folder of the package's module. For a vendored one, the go command doesn't say.
func (p *goPackage) root() string {
	if p.Module == nil {
		return p.Dir
	}
	inside, _ := strings.CutPrefix(p.ImportPath, p.Module.Path)
	return strings.TrimSuffix(p.Dir, filepath.FromSlash(inside))
}

// build is one way to compile a checkout.
type build struct {
	*toolchain
	*settings
	checkout checkout
	// What names the main package on a command line.
	main []string
	// The go.work to use, or "off".
	work string
}

// list returns the main package last.
func (b *build) list(flags ...string) (packages []*goPackage, err error) {
	args := append(append([]string{"list", "-deps", "-json"}, b.flags...), flags...)
	env := append(slices.Clip(b.toolchain.env), "GOWORK="+b.work)
	printed, err := output(b.checkout.Main, env, "go", append(append(args, "--"), b.main...)...)
	if err != nil {
		return nil, fail(failed, "%v", err)
	}
	for decoder := json.NewDecoder(bytes.NewReader(printed)); decoder.More(); {
		var next goPackage
		if err := decoder.Decode(&next); err != nil {
			return nil, err
		}
		packages = append(packages, &next)
	}
	if len(packages) == 0 || packages[len(packages)-1].Name != "main" {
		return nil, fail(failed, "%s holds no main package", b.checkout.Main)
	}
	return packages, nil
}

// compile returns the packages with their compiled files.
func (b *build) compile(rewrites string, isPIE bool) ([]*goPackage, error) {
	flags := []string{"-export"}
	if isPIE {
		flags = append(flags, "-buildmode=pie")
	}
	if profile := b.findProfile(); profile != "" {
		flags = append(flags, "-pgo="+profile)
	} else if _, err := os.Stat(filepath.Join(b.checkout.Main, "default.pgo")); err == nil {
		flags = append(flags, "-pgo=off")
	}
	rule := ""
	if rewrites != "" {
		self, err := os.Executable()
		if err != nil {
			return nil, err
		}
		rule = " '-trimpath=" + rewrites + "'"
		flags = append(flags, `-toolexec="`+self+`" tool`, "-gcflags=all="+rule, "-asmflags=all="+rule, "-gcflags=std=", "-asmflags=std=")
	}
	// The last flag that fits a package is the one that counts. The standard library needs no rule, and
	// without one it is compiled once for all programs.
	if own := strings.Join(b.compilerFlags, " "); own != "" {
		switch b.compilerPattern {
		case "":
			flags = append(flags, "-gcflags="+own+rule)
		case "all":
			flags = append(flags, "-gcflags=all="+own+rule, "-gcflags=std="+own)
		default:
			flags = append(flags, "-gcflags="+b.compilerPattern+"="+own+rule)
		}
	}
	return b.list(flags...)
}

// findProfile looks in the checkout only, wherever the program says that its profile was.
func (b *build) findProfile() string {
	for _, folder := range []string{b.checkout.Main, b.checkout.Module} {
		if info, err := os.Lstat(filepath.Join(folder, b.profile)); err == nil && info.Mode().IsRegular() {
			return filepath.Join(folder, b.profile)
		}
	}
	return ""
}

// otherModules lists how the modules of a build differ from those that the program records.
func (s *settings) otherModules(packages []*goPackage) (differences []string) {
	here := map[string]string{}
	for _, p := range packages {
		if m := p.Module; m != nil && m.Replace != nil {
			here[m.Path] = describeModule(m.Version, m.Replace.Path, m.Replace.Version)
		} else if m != nil {
			here[m.Path] = describeModule(m.Version, "", "")
		}
	}
	for _, m := range s.info.Deps {
		there := describeModule(m.Version, "", "")
		if m.Replace != nil {
			there = describeModule(m.Version, m.Replace.Path, m.Replace.Version)
		}
		if version, used := here[m.Path]; !used {
			differences = append(differences, fmt.Sprintf("the binary uses %s, and the checkout doesn't", m.Path))
		} else if version != there {
			differences = append(differences, fmt.Sprintf("%s is %s in the binary and %s in the checkout", m.Path, there, version))
		}
	}
	return differences
}

func describeModule(version, replacement, itsVersion string) string {
	isLocal := func(version string) bool { return version == "" || version == "(devel)" }
	switch {
	case isLocal(version):
		return "a local folder"
	case replacement == "":
		return version
	case isLocal(itsVersion):
		return version + " from a local folder"
	}
	return replacement + " " + itsVersion
}
