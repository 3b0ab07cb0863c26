package main

import (
	"bytes"
	"os"
	"reflect"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

func recordOf(settings ...debug.BuildSetting) string {
	marker := strings.Repeat("#", 16)
	return marker + (&debug.BuildInfo{Path: "example.com/app", Settings: settings}).String() + marker
}

func commandWords(s *settings) []string {
	all := slices.Concat(s.env, s.flags, s.compilerFlags, s.linkFlags)
	for _, word := range []string{s.compilerPattern, s.profile} {
		if word != "" {
			all = append(all, word)
		}
	}
	for _, v := range s.variables {
		all = append(all, v.name)
	}
	return all
}

var hostile = [][2]string{
	{"-toolexec", "/bin/evil"},
	{"-overlay", "/evil.json"},
	{"-modfile", "/evil.mod"},
	{"-compiler", "gccgo"},
	{"-gccgoflags", "-wrapper=evil"},
	{"-buildmode", "plugin"},
	{"-ldflags", "-extld=/bin/evil -linkmode=external"},
	{"-ldflags", "-extldflags=-fplugin=evil.so -o /evil -importcfg /evil"},
	{"-ldflags", "@/evil"},
	{"-ldflags", "-X @evil.x=1 -X=-extld=evil"},
	{"-gcflags", "@/evil"},
	{"-gcflags", "-o=/evil -cpuprofile /evil -d=evil"},
	{"-gcflags", "@evil=-N"},
	{"-gcflags", "../evil=-N"},
	{"-asmflags", "-I /evil"},
	{"-tags", "a -toolexec=evil"},
	{"-tags", "-evil"},
	{"-pgo", "/home/.."},
	{"-pgo", `C:\evil.pgo`},
	{"CC", "evil"},
	{"GOFLAGS", "-toolexec=evil"},
	{"GOROOT", "/evil"},
	{"GOPROXY", "https://evil.example"},
	{"GOTOOLCHAIN", "evil"},
	{"GOCACHEPROG", "evil"},
	{"GOOS", "evil"},
	{"GOAMD64", "v1\nCC=evil"},
	{"GOEXPERIMENT", "a b"},
	{"GOFIPS140", "../../evil"},
	{"CGO_CFLAGS", "-O2 -fplugin=evil.so"},
	{"CGO_CFLAGS", "-B/evil"},
	{"CGO_CPPFLAGS", "@evil"},
	{"CGO_CXXFLAGS", "-specs=evil"},
	{"CGO_LDFLAGS", "-Wl,-plugin,evil.so"},
	{"CGO_LDFLAGS", "-fuse-ld=evil"},
}

func TestNothingOfAHostileSettingIsTaken(t *testing.T) {
	for _, pair := range hostile {
		s, err := parseSettings("go1.26.1", recordOf(debug.BuildSetting{Key: pair[0], Value: pair[1]}))
		if err != nil || len(commandWords(s)) > 0 {
			t.Errorf("%q gives %q, %v", pair, commandWords(s), err)
		}
	}
}

func TestAModulesPathCannotAddACompilerFlag(t *testing.T) {
	for path, want := range map[string][]string{"example.com/app": {"-N", "example.com/app/..."}, "app=-cpuprofile=/evil -D=x": nil} {
		info := &debug.BuildInfo{Path: "app", Main: debug.Module{Path: path}, Settings: []debug.BuildSetting{{Key: "-gcflags", Value: "./...=-N"}}}
		marker := strings.Repeat("#", 16)
		if s, err := parseSettings("go1.26.1", marker+info.String()+marker); err != nil || !slices.Equal(commandWords(s), want) {
			t.Errorf("%q gives %q, %v", path, commandWords(s), err)
		}
	}
}

func TestOnlyAReleaseOfGoIsAskedFor(t *testing.T) {
	for version, want := range map[string]string{
		"go1.26.1": "go1.26.1", "go1.20": "go1.20", "go1.27rc1": "go1.27rc1", "go1.25.0 X:nodwarf5": "go1.25.0",
		"go1.26.1-evil": "", "go1.26.1+path": "", "go1.26.1\nevil": "", "../evil": "", "devel go1.27-abc": "", "": "",
	} {
		if s, err := parseSettings(version, recordOf()); (err == nil) != (want != "") || err == nil && s.version != want {
			t.Errorf("%q gives %+v, %v", version, s, err)
		}
	}
}

func TestAProfileIsLookedForOnlyInTheCheckout(t *testing.T) {
	outside, root := write(t, files{"default.pgo": ""}), write(t, files{"go.mod": ""})
	s, _ := parseSettings("go1.26.1", recordOf(debug.BuildSetting{Key: "-pgo", Value: outside + "/default.pgo"}))
	b := build{settings: s, checkout: checkout{Module: root, Main: root}}
	if found := b.findProfile(); found != "" {
		t.Errorf("got %s", found)
	}
	os.WriteFile(root+"/default.pgo", nil, 0o600)
	if found := b.findProfile(); !strings.HasPrefix(found, root) {
		t.Errorf("got %q", found)
	}
}

func TestAPathCannotAddAFlagOrARule(t *testing.T) {
	packages := []*goPackage{{ImportPath: "example.com/app", Name: "main", Dir: "/here", Module: &module{Path: "example.com/app", Main: true}}}
	for there, want := range map[string]string{"/a b": "/here=>/a b", "/a' '-o=/evil": "", "/a;/=>b": "", "/a\n-o": ""} {
		if got := (sources{Packages: files{"main": there}}).rewrites(packages, false); got != want {
			t.Errorf("%q gives %q", there, got)
		}
	}
}

func TestFlagsAreSplitAsTheGoCommandDoes(t *testing.T) {
	want := []string{"-X", "a.b=c d", `-X=e="f`, "", "g"}
	if got := words(` -X 'a.b=c d'	-X=e="f "" g`); !reflect.DeepEqual(got, want) {
		t.Errorf("got %q", got)
	}
}

func FuzzSettings(f *testing.F) {
	for _, pair := range append(hostile, [2]string{"-gcflags", "all=-N -l"}, [2]string{"-ldflags", "-X 'a.b=c d'"}) {
		f.Add(recordOf(debug.BuildSetting{Key: pair[0], Value: pair[1]}))
	}
	f.Fuzz(func(t *testing.T, record string) {
		if lines := bytes.Count(importList(nil, record), []byte("\n")); lines != 1 {
			t.Fatalf("the record takes %d lines of the import list", lines)
		}
		s, err := parseSettings("go1.26.1", record)
		if err != nil {
			return
		}
		for _, word := range commandWords(s) {
			if strings.ContainsAny(word, "@\n\x00'\"\\;$") || strings.HasPrefix(word, "/") || strings.Contains(word, " ") && !strings.HasPrefix(word, "CGO_") {
				t.Fatalf("%q would reach a command", word)
			}
		}
	})
}

func FuzzProgram(f *testing.F) {
	// A header, and a table of sections that starts right after it.
	header := "\x7fELF\x02\x01\x01" + strings.Repeat("\x00", 9) + "\x02\x00\x3e\x00\x01" + strings.Repeat("\x00", 19) + "\x40" + strings.Repeat("\x00", 11) + "\x40\x00\x38\x00\x00\x00\x40\x00\x02\x00\x01\x00"
	names := "\x00.note.go.buildid\x00"
	section := "\x01\x00\x00\x00\x03\x00\x00\x00\x02" + strings.Repeat("\x00", 15) + "\xc0" + strings.Repeat("\x00", 7) + "\x12" + strings.Repeat("\x00", 31)
	seed := []byte(header + strings.Repeat("\x00", 64) + section + names)
	if _, err := parseProgram(seed); err != nil {
		f.Fatal(err)
	}
	f.Add(seed, uint64(0))
	f.Add([]byte("\xff Go buildinf:\x08\x02"+strings.Repeat("\x00", 16)+"\x02go\x01m"), uint64(0))
	f.Fuzz(func(t *testing.T, content []byte, address uint64) {
		version, modules := cutBuildInfo(content)
		read := []string{version, modules}
		if p, err := parseProgram(content); err == nil {
			text, _ := p.stringAt(address)
			read = append(read, text, p.interpreter(), string(p.note(".note.go.buildid")))
			p.dwarfBytes()
			for _, flag := range linkFlagsOf(p) {
				if !strings.HasPrefix(flag, "-") || strings.ContainsAny(flag, " @\n") {
					t.Fatalf("%q would reach the linker", flag)
				}
			}
		}
		for _, text := range read {
			if !bytes.Contains(content, []byte(text)) {
				t.Fatalf("%q was made up", text)
			}
		}
	})
}
