package main

import (
	"bytes"
	"debug/elf"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// job is what the service has found out. Checkout is its own word; Sources are the program's.
type job struct {
	Checkout checkout
	Sources  sources
}

type checkout struct {
	// The folders of go.mod and of the main package.
	Module, Main string
	// For a program that was built from files and not from a package: those of them that have code.
	Files []string
	// The go.work that applies there, if any.
	Work string
}

var fileName = whole(`[\pL\d][\pL\d_.+-]*\.go`)

func makeFor(folder string, outcome *Outcome) error {
	var j job
	text, err := os.ReadFile(filepath.Join(folder, "job.json"))
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, &j); err != nil {
		return err
	}
	target, err := openProgram(filepath.Join(folder, "program"))
	if err != nil {
		return fail(impossible, "%v", err)
	}
	s, err := readSettings(target)
	if err != nil {
		return err
	}
	outcome.Built.Revision, outcome.Built.Modified = s.recorded("vcs.revision"), s.recorded("vcs.modified") == "true"
	if outcome.Built.Cgo = s.cgo && usesC(target, j.Sources); outcome.Built.Cgo {
		outcome.Built.ImageSuffix = imageSuffix(target)
	}
	t, err := findToolchain(s, folder)
	if err != nil {
		return err
	}
	b, packages, err := chooseBuild(build{toolchain: t, settings: s, checkout: j.Checkout}, folder)
	if err != nil {
		return err
	}
	rewrites := j.Sources.rewrites(packages, s.trimmed)
	compiled, err := b.compile(rewrites, target.Type == elf.ET_DYN)
	if err != nil && j.Checkout.Files != nil {
		// A file that only declares types leaves no trace in the line table.
		if b.main = b.allFiles(); len(b.main) > len(j.Checkout.Files) {
			compiled, err = b.compile(rewrites, target.Type == elf.ET_DYN)
		}
	}
	if err != nil {
		return err
	}
	made, twin, err := b.link(target, compiled, j.Sources, folder)
	if err != nil {
		return err
	}
	if identical(target, twin) {
		if !sameButForTables(target, made) {
			return fail(impossible, "the checkout matches, but with debug information the linker of %s moves its data", s.version)
		}
		outcome.DwarfBytes = made.dwarfBytes()
		return nil
	}
	modules := s.otherModules(compiled)
	reasons := append(modules[:min(len(modules), 3)], firstDifference(target, twin))
	if len(s.leftOut) > 0 {
		reasons = append(reasons, "it was built with settings that are not repeated here: "+strings.Join(s.leftOut[:min(len(s.leftOut), 3)], ", "))
	}
	return &failure{differs, reasons}
}

// chooseBuild decides whether to use go.work, which an image's build often leaves out.
func chooseBuild(b build, scratch string) (*build, []*goPackage, error) {
	b.main, b.work = []string{"."}, "off"
	if b.checkout.Files != nil {
		if slices.ContainsFunc(b.checkout.Files, func(name string) bool { return !fileName.MatchString(name) }) {
			return nil, nil, fail(impossible, "it was built from files with unusual names")
		}
		b.main = b.checkout.Files
	}
	packages, err := b.list()
	if b.checkout.Work == "" || err == nil && len(b.otherModules(packages)) == 0 {
		return &b, packages, err
	}
	inWorkspace := b
	var workErr error
	if inWorkspace.work, workErr = copyWorkFile(b.toolchain, b.checkout.Work, scratch); workErr != nil {
		return &b, packages, err
	}
	others, workErr := inWorkspace.list()
	if err != nil || workErr == nil && len(b.otherModules(others)) < len(b.otherModules(packages)) {
		return &inWorkspace, others, workErr
	}
	return &b, packages, nil
}

func (b *build) allFiles() (names []string) {
	entries, _ := os.ReadDir(b.checkout.Main)
	for _, entry := range entries {
		if fileName.MatchString(entry.Name()) && !strings.HasSuffix(entry.Name(), "_test.go") {
			names = append(names, entry.Name())
		}
	}
	return names
}

// link links by hand, since the go command would record other flags and another commit than the program has.
// If the result is not the program, it tries once more with the strings that the program's own link had set.
//
// twin is what must equal the program. Before Go 1.21 the names of the sections lie among the loaded ones, and
// those of the debug sections move the runtime's tables. There it is the same link, stripped like the program.
func (b *build) link(target *program, packages []*goPackage, paths sources, folder string) (made, twin *program, err error) {
	imports := filepath.Join(folder, "importcfg")
	if err := os.WriteFile(imports, importList(packages, b.modulesRecord), 0o600); err != nil {
		return nil, nil, err
	}
	variables := slices.Clip(b.variables)
	linkAs := func(name string, more ...string) (*program, error) {
		args := slices.Concat([]string{"-o", filepath.Join(folder, name), "-importcfg", imports}, b.linkFlags, linkFlagsOf(target), more)
		for _, v := range variables {
			args = append(args, "-X="+v.name+"="+v.value)
		}
		if err := b.toolchain.link(folder, b.gorootFor(paths), append(args, packages[len(packages)-1].Export)); err != nil {
			return nil, fail(failed, "%v", err)
		}
		return openProgram(filepath.Join(folder, name))
	}
	if made, err = linkAs("debug"); err != nil || identical(target, made) {
		return made, made, err
	}
	if found := setByLinker(target, made); len(found) > 0 {
		variables = append(variables, found...)
		if made, err = linkAs("debug"); err != nil {
			return nil, nil, err
		}
	}
	if b.minor() >= 21 || identical(target, made) {
		return made, made, nil
	}
	if target.Section(".symtab") != nil {
		twin, err = linkAs("twin", "-w")
	} else {
		twin, err = linkAs("twin", "-s", "-w")
	}
	return made, twin, err
}

func importList(packages []*goPackage, modules string) []byte {
	var list bytes.Buffer
	for _, p := range packages {
		if p.Export != "" {
			fmt.Fprintf(&list, "packagefile %s=%s\n", p.ImportPath, p.Export)
		}
	}
	// Quoted, the program's text stays on this one line.
	fmt.Fprintf(&list, "modinfo %s\n", strconv.Quote(modules))
	return list.Bytes()
}

func (s *settings) minor() (minor int) {
	fmt.Sscanf(s.version, "go1.%d", &minor)
	return minor
}

// gorootFor gives what the go command of that release tells the linker.
func (s *settings) gorootFor(paths sources) string {
	switch minor := s.minor(); {
	case !s.trimmed:
		return paths.goroot()
	case minor <= 18:
		return "go"
	case minor <= 22:
		return "$GOROOT"
	}
	return ""
}

var (
	buildID     = whole(`\w[\w/-]{0,199}|[\w/-]{83}`)
	interpreter = whole(`/[\w./+-]{1,200}`)
)

// linkFlagsOf reads from the file how it was linked. Every flag is ours, and none names something to run.
func linkFlagsOf(target *program) []string {
	flags := []string{"-buildmode=exe"}
	if target.Type == elf.ET_DYN {
		flags[0] = "-buildmode=pie"
	}
	// The ids need not be equal, but the room that they take can move what follows them.
	if id := target.note(".note.go.buildid"); buildID.Match(id) {
		flags = append(flags, "-buildid="+string(id))
	}
	if id := target.note(".note.gnu.build-id"); len(id) > 0 && len(id) <= 32 {
		flags = append(flags, fmt.Sprintf("-B=0x%x", id))
	}
	if !isLinkedByC(target) {
		if interpreter.MatchString(target.interpreter()) {
			flags = append(flags, "-I="+target.interpreter())
		}
		return append(flags, "-linkmode=internal")
	}
	if target.interpreter() == "" && target.Type == elf.ET_DYN {
		flags = append(flags, "-extldflags=-static-pie")
	} else if target.interpreter() == "" {
		flags = append(flags, "-extldflags=-static")
	}
	return append(flags, "-linkmode=external")
}

func isLinkedByC(target *program) bool { return target.Section(".init") != nil }

func usesC(target *program, paths sources) bool {
	return isLinkedByC(target) || slices.ContainsFunc(paths.Files, func(file string) bool { return strings.HasSuffix(file, "runtime/cgo/callbacks.go") })
}

var debianCompiler = regexp.MustCompile(`GCC: \(Debian (\d+)\.`)

func imageSuffix(target *program) string {
	comment := target.bytesOf(target.Section(".comment"))
	if strings.Contains(target.interpreter(), "musl") || bytes.Contains(comment, []byte("(Alpine ")) {
		return "-alpine"
	}
	if found := debianCompiler.FindSubmatch(comment); found != nil {
		return map[string]string{"10": "-bullseye", "12": "-bookworm", "14": "-trixie"}[string(found[1])]
	}
	return ""
}
