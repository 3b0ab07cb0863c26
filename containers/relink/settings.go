package main

import (
	"debug/elf"
	"fmt"
	"path"
	"regexp"
	"runtime/debug"
	"strings"
)

// settings is how a program says that it was built, cut down to what is safe to repeat. Each value that reaches
// a command has matched a pattern here. What doesn't is left out, and the proof shows whether it mattered.
type settings struct {
	// Such as "go1.26.1".
	version string
	// Environment variables, as NAME=VALUE.
	env []string
	// For the go command.
	flags []string
	// For the compiler, and the packages that get them: a pattern, or "" for the main package.
	compilerFlags   []string
	compilerPattern string
	// For the linker.
	linkFlags []string
	variables []variable
	// The name of the profile for -pgo, with no folder.
	profile       string
	trimmed, cgo  bool
	leftOut       []string
	info          *debug.BuildInfo
	modulesRecord string
}

// variable is a string that the linker sets, as -X asks.
type variable struct{ name, value string }

func whole(pattern string) *regexp.Regexp { return regexp.MustCompile(`^(?:` + pattern + `)$`) }

var (
	releasePattern = regexp.MustCompile(`^(go1\.\d{1,3}(?:\.\d{1,3}|(?:rc|beta)\d{1,2})?)(?:[ -]X:[a-z0-9,]+)?$`)
	tagsPattern    = whole(`\w[\w.]*(?:,\w[\w.]*)*`)
	packagePattern = whole(`\w[\w.~+/-]*`)
	compilerFlag   = whole(`-[NlB]|-l=\d|-wb=false|-spectre=(?:all|index|ret)|-d=checkptr(?:=\d)?`)
	// These change only paths, which are worked out anew, or debug information.
	needlessFlag = whole(`-trimpath(?:=.*)?|-dwarf\w*(?:=\w+)?`)
	shownByFile  = whole(`-[sw](?:=\w+)?|-buildid=.*|-linkmode(?:=\w+)?|(?:in|ex)ternal|-extldflags|(?:-extldflags=)?["']?-static["']?`)
	variableName = whole(`\w[\w.~+/-]*\.[\pL_][\pL\d_]*`)
	profileName  = whole(`\w[\w.-]*`)

	cFlags        = whole(`(?:(?:-O[0-3sg]?|-g[0-3]?|-w|-D[A-Za-z_]\w*(?:=\w+)?|-std=[a-z]+[+\d]+|-f(?:no-)?(?:PIC|PIE|pic|pie|plt|omit-frame-pointer|stack-protector(?:-strong|-all)?))(?: +|$))+`)
	allowedValues = map[string]*regexp.Regexp{
		"CGO_ENABLED":  whole(`[01]`),
		"GOAMD64":      whole(`v[1-4]`),
		"GOARM64":      whole(`v[89]\.\d(?:,lse|,crypto)*`),
		"GOEXPERIMENT": whole(`[a-z0-9]+(?:,[a-z0-9]+)*`),
		"GOFIPS140":    whole(`off|latest|inprocess|certified|v\d+\.\d+\.\d+(?:-[0-9a-f]+)?`),
		"CGO_CFLAGS":   cFlags,
		"CGO_CPPFLAGS": cFlags,
		"CGO_CXXFLAGS": cFlags,
		"CGO_LDFLAGS":  whole(`(?:(?:-O[0-3s]?|-g|-static|-l(?:m|dl|rt|pthread|resolv))(?: +|$))+`),
	}
)

func readSettings(target *program) (*settings, error) {
	s, err := parseSettings(cutBuildInfo(target.bytesOf(target.Section(".go.buildinfo"))))
	if err != nil {
		return nil, err
	}
	architecture := map[elf.Machine]string{elf.EM_X86_64: "amd64", elf.EM_AARCH64: "arm64"}[target.Machine]
	if architecture == "" {
		return nil, fail(impossible, "it is built for %v", target.Machine)
	}
	s.env = append(s.env, "GOOS=linux", "GOARCH="+architecture)
	return s, nil
}

func parseSettings(version, modules string) (*settings, error) {
	const markerSize = 16 // The go command puts one on each side of the text.
	if len(modules) < 2*markerSize {
		return nil, fail(impossible, "it does not record how it was built")
	}
	info, err := debug.ParseBuildInfo(modules[markerSize : len(modules)-markerSize])
	if err != nil {
		return nil, fail(impossible, "its record of how it was built can't be read")
	}
	release := releasePattern.FindStringSubmatch(version)
	if release == nil {
		return nil, fail(impossible, "it was built with %.40q, which is not a release of Go", version)
	}
	s := &settings{version: release[1], info: info, modulesRecord: modules}
	for _, setting := range info.Settings {
		if setting.Value != "" && !s.take(setting.Key, setting.Value) {
			s.leftOut = append(s.leftOut, fmt.Sprintf("%.20s=%.60s", setting.Key, setting.Value))
		}
	}
	return s, nil
}

func (s *settings) recorded(key string) string {
	for _, setting := range s.info.Settings {
		if setting.Key == key {
			return setting.Value
		}
	}
	return ""
}

// take reports whether all of a setting that matters could be taken over.
func (s *settings) take(key, value string) bool {
	if pattern := allowedValues[key]; pattern != nil {
		if !pattern.MatchString(value) {
			return false
		}
		s.env = append(s.env, key+"="+value)
		s.cgo = s.cgo || key == "CGO_ENABLED" && value == "1"
		return true
	}
	switch {
	case key == "-trimpath" && value == "true":
		s.trimmed = true
		s.flags = append(s.flags, "-trimpath")
	case key == "-race" && value == "true":
		s.flags, s.linkFlags = append(s.flags, "-race"), append(s.linkFlags, "-race")
	case key == "-tags" && tagsPattern.MatchString(value):
		s.flags = append(s.flags, "-tags="+value)
	case key == "-pgo" && profileName.MatchString(path.Base(value)):
		s.profile = path.Base(value)
	case key == "DefaultGODEBUG":
		return s.takeVariable("runtime.godebugDefault="+value, true)
	case key == "-gcflags":
		return s.takeCompilerFlags(value)
	case key == "-ldflags":
		return s.takeVariables(value)
	case key == "-asmflags":
		return needlessFlag.MatchString(strings.TrimPrefix(value, "all="))
	default:
		// The file itself shows these, or they don't change the code.
		return key == "-buildmode" || key == "-compiler" || key == "GOOS" || key == "GOARCH" || strings.HasPrefix(key, "vcs")
	}
	return true
}

func (s *settings) takeCompilerFlags(value string) bool {
	if pattern, flags, found := strings.Cut(value, "="); found && !strings.HasPrefix(value, "-") {
		// The go command would count it from the main package's folder.
		if pattern == "./..." {
			pattern = s.info.Main.Path + "/..."
		}
		if !packagePattern.MatchString(pattern) {
			return false
		}
		s.compilerPattern, value = pattern, flags
	}
	all := true
	for _, flag := range words(value) {
		if compilerFlag.MatchString(flag) {
			s.compilerFlags = append(s.compilerFlags, flag)
		} else if !needlessFlag.MatchString(flag) {
			all = false
		}
	}
	return all
}

// takeVariables takes only -X from the linker's flags. How the program was linked is read from the file.
func (s *settings) takeVariables(flags string) bool {
	all, rest := true, words(strings.TrimPrefix(flags, "all="))
	for ; len(rest) > 0; rest = rest[1:] {
		if assignment, joined := strings.CutPrefix(rest[0], "-X="); joined {
			all = s.takeVariable(assignment, false) && all
		} else if rest[0] == "-X" && len(rest) > 1 {
			rest = rest[1:]
			all = s.takeVariable(rest[0], false) && all
		} else if !shownByFile.MatchString(rest[0]) {
			all = false
		}
	}
	return all
}

func (s *settings) takeVariable(assignment string, first bool) bool {
	name, value, found := strings.Cut(assignment, "=")
	if !found || !(variable{name, value}).isSafe() {
		return false
	}
	if first {
		s.variables = append([]variable{{name, value}}, s.variables...)
	} else {
		s.variables = append(s.variables, variable{name, value})
	}
	return true
}

// The value is only data to the linker, and is given in one argument with the flag.
func (v variable) isSafe() bool {
	return variableName.MatchString(v.name) && len(v.value) < 64<<10 && !strings.Contains(v.value, "\x00")
}

// words splits flags as the go command does: at spaces, but not within quotes that begin a word.
func words(text string) (all []string) {
	const spaces = " \t\r\n"
	for text = strings.TrimLeft(text, spaces); text != ""; text = strings.TrimLeft(text, spaces) {
		var word string
		if quote := text[:1]; quote == `"` || quote == "'" {
			word, text, _ = strings.Cut(text[1:], quote)
		} else if end := strings.IndexAny(text, spaces); end >= 0 {
			word, text = text[:end], text[end:]
		} else {
			word, text = text, ""
		}
		all = append(all, word)
	}
	return all
}
