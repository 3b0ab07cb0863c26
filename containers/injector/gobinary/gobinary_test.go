package gobinary

import (
	"bytes"
	"debug/elf"
	"debug/gosym"
	"encoding/binary"
	"net/url"
	"os"
	"path"
	"reflect"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

func ownSection(t testing.TB, name string) []byte {
	file, err := elf.Open("/proc/self/exe")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	content, err := file.Section(name).Data()
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestTheFileAndTheMemoryBothTellWhatTheRuntimeKnows(t *testing.T) {
	info, _ := debug.ReadBuildInfo()
	for _, build := range []*Build{ReadBuild(os.Getpid()), findBuildInMemory(os.Getpid())} {
		if build == nil || build.Version != runtime.Version() || build.Main != info.Path {
			t.Errorf("got %+v", build)
		}
	}
}

// oldBuild is a program of Go 1.17 that is linked at address 0.
func oldBuild() []byte {
	program := []byte(buildMagic + "\x08\x00")
	for _, word := range []uint64{32, 48, 64, 8, 0, 0} {
		program = binary.LittleEndian.AppendUint64(program, word)
	}
	return append(program, "go1.17.2"...)
}

func TestAnOldProgramsVersionIsFoundThroughItsPointers(t *testing.T) {
	if build := parseBuild(oldBuild(), bytes.NewReader(oldBuild())); build == nil || build.Version != "go1.17.2" {
		t.Fatalf("got %+v", build)
	}
}

func TestSourcesAreThoseThatTheStandardLibraryFinds(t *testing.T) {
	table, err := gosym.NewTable(nil, gosym.NewLineTable(ownSection(t, ".gopclntab"), 0))
	if err != nil {
		t.Fatal(err)
	}
	want := &Sources{Packages: map[string]string{}}
	for name := range table.Files {
		if strings.HasSuffix(name, ".go") {
			want.Files = append(want.Files, name)
		}
	}
	slices.Sort(want.Files)
	for _, function := range table.Funcs {
		name, _ := url.PathUnescape(function.PackageName())
		source, _, _ := table.PCToLine(function.Entry)
		if name != "" && want.Packages[name] == "" && strings.HasSuffix(source, ".go") {
			want.Packages[name] = path.Dir(source)
		}
	}

	bySection, _ := ReadSources(os.Getpid())
	whole, _ := os.ReadFile("/proc/self/exe")
	for _, got := range []*Sources{bySection, findTable(whole).sources()} {
		if len(want.Files) == 0 || !reflect.DeepEqual(got, want) {
			t.Errorf("got %v\nwant %v", got, want)
		}
	}
}

func FuzzBuild(f *testing.F) {
	f.Add(ownSection(f, ".go.buildinfo"))
	f.Add(oldBuild())
	f.Fuzz(func(t *testing.T, content []byte) {
		if build := parseBuild(content, bytes.NewReader(content)); build != nil && !bytes.Contains(content, []byte(build.Version)) {
			t.Fatalf("%q was made up", build.Version)
		}
	})
}

func encoded(parts ...any) []byte {
	var content bytes.Buffer
	for _, part := range parts {
		if text, ok := part.(string); ok {
			part = []byte(text)
		}
		binary.Write(&content, binary.LittleEndian, part)
	}
	return content.Bytes()
}

func tableOfGo16() []byte {
	return encoded("\xfa\xff\xff\xff\x00\x00\x01\x08", []uint64{1, 1, 64, 68, 72, 79, 81},
		"a.f\x00", uint32(0), "a/a.go\x00", "\x00\x02", []uint64{0, 16, 0}, []uint32{0, 0, 0, 0, 1, 0, 0, 0})
}

func tableOfGo15() []byte {
	return encoded("\xfb\xff\xff\xff\x00\x00\x01\x08", []uint64{1, 0, 44, 0},
		[]uint32{72, 0, 0, 80, 0, 0, 0, 91, 2, 84}, "a.f\x00", "a/a.go\x00", "\x04")
}

func FuzzSources(f *testing.F) {
	seed := []byte("\xf1\xff\xff\xff\x00\x00\x01\x08")
	for _, word := range []uint64{1, 1, 0, 72, 76, 80, 87, 89} {
		seed = binary.LittleEndian.AppendUint64(seed, word)
	}
	seed = append(seed, "a.f\x00"+"\x00\x00\x00\x00"+"a/a.go\x00"+"\x00\x02"...)
	for _, word := range []uint32{0, 8, 0, 0, 0, 0, 0, 1, 0, 0, 0} {
		seed = binary.LittleEndian.AppendUint32(seed, word)
	}
	for _, seed := range [][]byte{seed, tableOfGo16(), tableOfGo15()} {
		if got := findTable(seed).sources(); got.Packages["a"] != "a" || !slices.Equal(got.Files, []string{"a/a.go"}) {
			f.Fatalf("the seed %x gives %v", seed[0], got)
		}
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		for _, name := range findTable(content).sources().Files {
			if !bytes.Contains(content, []byte(name)) {
				t.Fatalf("%q was made up", name)
			}
		}
	})
}

func FuzzDebugLink(f *testing.F) {
	seed := []byte("app.debug\x00\x00\x00\x01\x02\x03\x04")
	if link := parseDebugLink(seed); link == nil || *link != (DebugLink{"app.debug", 0x04030201}) {
		f.Fatalf("the seed gives %v", link)
	}
	f.Add(seed)
	f.Add([]byte("../etc/a\x00\x00\x00\x00\x01\x02\x03\x04"))
	f.Fuzz(func(t *testing.T, content []byte) {
		if link := parseDebugLink(content); link != nil && (!bytes.HasPrefix(content, []byte(link.Name)) || strings.Contains(link.Name, "/")) {
			t.Fatalf("got %q", link.Name)
		}
	})
}
