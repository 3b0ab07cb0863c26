package program

import (
	"encoding/binary"
	"os"
	"reflect"
	"runtime"
	"testing"
)

func TestEveryFunctionHasThePlaceThatTheRuntimeGivesIt(t *testing.T) {
	self, err := Open(os.Getpid())
	if err != nil {
		t.Fatal(err)
	}
	checked := 0
	for function := range self.Functions() {
		for pc := function.Entry; pc < function.End; pc += 101 {
			// FuncForPC names the innermost inlined call.
			theirs, ours := runtime.FuncForPC(uintptr(pc)), function.Frames(pc)[0]
			if path, line := theirs.FileLine(uintptr(pc)); line > 0 && theirs.Name() != "" && (ours.Path != path || ours.Line != line || Plain(ours.Name) != Plain(theirs.Name())) {
				t.Fatalf("%v is %s %s:%d", ours, theirs.Name(), path, line)
			}
			checked++
		}
	}
	if checked < 1000 {
		t.Fatalf("only %d instructions were checked", checked)
	}
}

func TestANameIsSplitAsTheLinkerJoinedIt(t *testing.T) {
	for name, want := range map[string][]string{
		"main.(*server).get":                     {"main", "main.server.get"},
		"gopkg.in/yaml%2ev3.(*parser).node":      {"gopkg.in/yaml.v3", "gopkg.in/yaml.v3.parser.node"},
		"a.com/b.(*List[go.shape.*c.com/d.E]).F": {"a.com/b", "a.com/b.List.F"},
	} {
		if got := []string{PackageOf(name), Plain(name)}; !reflect.DeepEqual(got, want) {
			t.Errorf("%s gave %q", name, got)
		}
	}
}

func FuzzTable(f *testing.F) {
	seed := []byte{0xf1, 0xff, 0xff, 0xff, 0, 0, 1, 8}
	for _, word := range []uint64{2, 1, 0, 72, 80, 88, 96, 112} {
		seed = binary.LittleEndian.AppendUint64(seed, word)
	}
	for index := range 200 {
		seed = append(seed, byte(index%4/3*index%7))
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, content []byte) {
		table := parseTable(content)
		if table == nil {
			return
		}
		table.functionData = content
		table.Named("main")
		table.PackageIn("a/b.go")
		copies, _ := table.CopiesOf("", 1)
		for function := range table.Functions() {
			if len(function.Frames(function.Entry)) == 0 {
				t.Fatal("an instruction has no place")
			}
			copies = append(copies, function.Own())
		}
		for _, found := range copies {
			if len(found.Spans) == 0 {
				t.Fatal("a copy has no instructions")
			}
		}
	})
}
