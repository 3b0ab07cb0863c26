package expression

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"dockpry/prober/program"
	"dockpry/prober/symbols"
	"dockpry/prober/value"
)

const source = `package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
)

type inner struct{ Depth uint8 }
type node struct {
	*inner
	Name string
	Next *node
}

var (
	small, large, negative = int8(100), uint64(math.MaxUint64), -7
	half, zero, nan, third = float32(0.5), math.Copysign(0, -1), math.NaN(), -1.0 / 3
	first                  = &node{&inner{2}, "a name of over eight bytes", &node{Name: "é"}}
	list, empty            = []int{4, 5, 6}, []string(nil)
	byName                 = map[string]*node{"a": first}
	many                   = map[int]int{}
	failure, other         = io.EOF, errors.New("EOF")
	boxed              any = first
)

func main() {
	for i := range 3000 {
		many[i] = -i
	}
	fmt.Fprint(io.Discard, &small, &large, &negative, &half, &zero, &nan, &third, &list, &empty, &byName, &failure, &other, &boxed)
	fmt.Print("!")
	io.ReadAll(os.Stdin)
}
`

func running(t testing.TB) Scope {
	folder := t.TempDir()
	os.WriteFile(filepath.Join(folder, "main.go"), []byte(source), 0o600)
	if output, err := exec.Command("go", "build", "-C", folder, "-o", "app", "main.go").CombinedOutput(); err != nil {
		t.Fatal(string(output))
	}
	app := exec.Command(filepath.Join(folder, "app"))
	input, _ := app.StdinPipe()
	output, _ := app.StdoutPipe()
	if err := app.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		input.Close()
		app.Wait()
	})
	output.Read(make([]byte, 1))
	target, err := program.Open(app.Process.Pid)
	if err != nil {
		t.Fatal(err)
	}
	info, err := symbols.Read(target, target.File)
	if err != nil {
		t.Fatal(err)
	}
	return Scope{Info: info, Package: "main", IsNow: true}
}

func evaluate(scope Scope, text string) string {
	place, printed, err := scope.Value(text)
	if err == nil && printed == "" {
		printed, err = value.Now(place, scope.Info, value.Detail{Depth: 3, Size: 200})
	}
	if IsUnsupported(err) {
		return "unsupported"
	} else if err != nil {
		return "error: " + err.Error()
	}
	return printed
}

func TestAnExpressionMeansWhatItDoesInGo(t *testing.T) {
	scope := running(t)
	for text, want := range map[string]any{
		"small + small": -56, "small*2 < 0": true, "large": uint64(math.MaxUint64), "large > 1": true, "large + 1": 0,
		"negative / 2": -3, "negative % 2": -1, "negative >> 1": -4, "-negative": 7, "^small": -101, "7 / 2": 3,
		"uint8(negative)": 249, "int(small) + 100": 200, "1 << 63 << 7 >> 60": 1024,
		"half == 0.5": true, "zero == 0": true, "zero < 0": false, "nan == nan": false, "nan != nan": true,
		"nan <= 1": false, "third < -0.3 && third >= -0.34": true,
		`first.Name == "a name of over eight bytes"`: true, `"a name of over eight byteS" != first.Name`: true,
		`first.Name == ""`: false, `first.Next.Name == "é"`: true, "first.Name[2]": int('n'), "first.Depth": 2,
		"first.Next.Next == nil || first.Next.Next.Depth > 0": true,
		"first.Next.Depth": "error: first.Next.inner is nil", "first.Nope": "error: first has no field Nope",
		"list[len(list)-1]": 6, "list[3]": "error: index 3 is out of bounds of list", "empty == nil": true,
		"list[negative]": "error: index negative is out of bounds of list", "small == 300": "error: 300 does not fit in int8",
		"list[0] / len(empty)": "error: len(empty) is 0, and can't be divided by",
		`byName["a"].Depth`:    2, `byName["b"]`: `error: byName has no key "b"`, "many[2999]": -2999, "len(many)": 3000,
		"failure == io.EOF": true, "other == io.EOF": false, "failure != nil": true,
		"boxed.(*node).Depth": 2, "boxed.Depth": 2, "first.Next": `*main.node {inner: *main.inner nil, Name: "é", Next: *main.node nil}`,
		"failure.Error()": "unsupported", "half * 2": "unsupported", "list[1:]": "unsupported", "small + negative": "unsupported",
	} {
		if got := evaluate(scope, text); got != fmt.Sprint(want) {
			t.Errorf("%s gave %s, not %v", text, got, want)
		}
	}
}

func FuzzExpression(f *testing.F) {
	scope := running(f)
	for _, seed := range []string{`byName["a"].Next.Name[1] + 1`, "boxed.(*node) == nil", `!(-half < 'a') || "a" < nil`, `"main".list[^0]`, "len(*first)/(1<<63)"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got := evaluate(scope, text); got == "" || strings.Contains(got, "%!") && !strings.Contains(text, "%") {
			t.Fatalf("%s gave %q", text, got)
		}
	})
}
