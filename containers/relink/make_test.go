package main

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
)

// The go command runs this program as it does the real one, in front of the compiler.
func TestMain(m *testing.M) {
	if len(os.Args) > 2 && os.Args[1] == "tool" {
		os.Exit(runTool(os.Args[2], os.Args[3:]))
	}
	os.Exit(m.Run())
}

type files = map[string]string

var app = files{
	"app/go.mod": "module example.com/app\r\n\r\ngo 1.21\r\n\r\nrequire example.com/lib.v2 v0.1.0\r\n\r\nreplace example.com/lib.v2 => ../lib\r\n",
	"app/cmd/server/main.go": `package main

import lib "example.com/lib.v2"

var version = "dev"
var commit, date string

//go:noinline
func total(price, count int) int {
	return price + count
}

func main() { println(version, commit, date, lib.Name(), total(2, 3), order{}.id, "hello") }
`,
	"app/cmd/server/types.go": "package main\n\ntype order struct{ id int }\n",
	"lib/go.mod":              "module example.com/lib.v2\n\ngo 1.21\n",
	"lib/lib.go":              "package lib\n\nvar name = \"lib\"\n\n//go:noinline\nfunc Name() string { return name }\n",
}

func with(base, more files) files {
	all := maps.Clone(base)
	maps.Copy(all, more)
	return all
}

func write(t testing.TB, content files) string {
	root := filepath.Join(t.TempDir(), "a folder")
	for name, text := range content {
		os.MkdirAll(filepath.Dir(filepath.Join(root, name)), 0o700)
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

func contentOf(root string) files {
	all := files{}
	filepath.WalkDir(root, func(name string, _ fs.DirEntry, _ error) error {
		content, _ := os.ReadFile(name)
		all[name] = string(content)
		return nil
	})
	return all
}

// goIn takes leading NAME=VALUE words as the environment.
func goIn(t testing.TB, folder string, words ...string) {
	env := append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOFLAGS=-buildvcs=false")
	for ; strings.Contains(words[0], "="); words = words[1:] {
		env = append(env, words[0])
	}
	if _, err := output(folder, env, "go", words...); err != nil {
		t.Fatal(err)
	}
}

func shipped(t testing.TB, root string, words ...string) []byte {
	goIn(t, filepath.Join(root, "app", "cmd", "server"), words...)
	name := filepath.Join(root, "app", "cmd", "server", "out")
	defer os.Remove(name)
	content, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// relinked gives the outcome for a program and a checkout, which must come through unchanged.
func relinked(t *testing.T, content []byte, root string, adjust func(*checkout)) (outcome Outcome) {
	target, _ := parseProgram(content)
	j := job{checkout{Module: filepath.Join(root, "app"), Main: filepath.Join(root, "app", "cmd", "server")}, sources{Packages: files{}}}
	table := tableOf(target)
	for name := range table.Files {
		j.Sources.Files = append(j.Sources.Files, name)
	}
	file, _, _ := table.PCToLine(table.LookupFunc("main.main").Entry)
	j.Sources.Packages["main"] = path.Dir(file)
	if adjust != nil {
		adjust(&j.Checkout)
	}
	text, _ := json.Marshal(j)
	folder, before := write(t, files{"job.json": string(text), "program": string(content)}), contentOf(root)
	if err := makeFor(folder, &outcome); err != nil {
		outcome.Kind, outcome.Reasons = asFailure(err).kind, asFailure(err).reasons
	}
	if !reflect.DeepEqual(contentOf(root), before) {
		t.Error("the checkout was changed")
	}
	return outcome
}

func expectMatch(t *testing.T, outcome Outcome) {
	t.Helper()
	if outcome.Kind != "" || outcome.DwarfBytes == 0 {
		t.Errorf("got %+v", outcome)
	}
}

const stamped = `-ldflags=-s -w -X main.date=2031 -X 'main.commit=a "b' -X main.version=dev -X example.com/lib.v2.name=`

func TestABuildFromAnotherFolderIsMatched(t *testing.T) {
	for name, words := range map[string][]string{
		"trimmed, with strings set": {"build", "-trimpath", stamped},
		"with its own paths":        {"build", stamped},
		"position-independent":      {"build", "-trimpath", "-buildmode=pie", stamped},
		"for arm64":                 {"GOARCH=arm64", "build", "-trimpath", stamped},
		"with tags and no build id": {"build", "-trimpath", "-tags=one,two", "-ldflags=-s -w -buildid="},
		"unoptimised":               {"build", "-gcflags=example.com/...=-N -l", "-ldflags=-w"},
	} {
		t.Run(name, func(t *testing.T) {
			expectMatch(t, relinked(t, shipped(t, write(t, app), append(words, "-o", "out")...), write(t, app), nil))
		})
	}
}

func TestABuildFromFilesIsMatchedThoughOneHasNoCode(t *testing.T) {
	content := shipped(t, write(t, app), "build", "-trimpath", stamped, "-o", "out", "main.go", "types.go")
	expectMatch(t, relinked(t, content, write(t, app), func(c *checkout) { c.Files = []string{"main.go"} }))
}

func TestAVendoredBuildIsMatchedWithAndWithoutTheVendorFolder(t *testing.T) {
	root := write(t, app)
	goIn(t, filepath.Join(root, "app"), "mod", "vendor")
	content := shipped(t, root, "build", "-ldflags=-s -w", "-o", "out")
	expectMatch(t, relinked(t, content, write(t, app), nil))
	os.RemoveAll(filepath.Join(root, "lib"))
	expectMatch(t, relinked(t, content, root, nil))
}

func TestGoWorkIsUsedOnlyIfTheBuildUsedIt(t *testing.T) {
	monorepo := with(app, files{"go.work": "go 1.21\n\nuse ./app\nuse ./lib\n"})
	root := write(t, monorepo)
	for _, source := range []files{monorepo, app} {
		content := shipped(t, write(t, source), "build", "-trimpath", "-ldflags=-s -w", "-o", "out")
		expectMatch(t, relinked(t, content, root, func(c *checkout) { c.Work = filepath.Join(root, "go.work") }))
	}
}

func TestABuildWithCIsMatched(t *testing.T) {
	if _, err := exec.LookPath("gcc"); err != nil || runtime.GOOS != "linux" {
		t.Skip("there is no C compiler for Linux")
	}
	source := with(app, files{"app/cmd/server/c.go": "package main\n\n// static int twice(int n) { return 2 * n; }\nimport \"C\"\n\nfunc init() { println(C.twice(2)) }\n"})
	for _, flags := range []string{stamped, stamped + " -extldflags=-static"} {
		outcome := relinked(t, shipped(t, write(t, source), "CGO_ENABLED=1", "build", flags, "-o", "out"), write(t, source), nil)
		if expectMatch(t, outcome); !outcome.Built.Cgo {
			t.Error("it is not known to use C")
		}
	}
}

func TestACheckoutThatDiffersIsRefusedWithTheDifference(t *testing.T) {
	content := shipped(t, write(t, app), "build", "-trimpath", stamped, "-o", "out")
	const main = "app/cmd/server/main.go"
	for _, change := range []struct{ file, from, to, kind, reason string }{
		{main, "price + count", "price - count", differs, "the code of main.total (main.go:10) differs"},
		{main, "//go:noinline", "// More.\n//go:noinline", differs, "main.main is at main.go:14, and the binary has it at line 13"},
		{main, "hello", "hullo", differs, "the constant data"},
		{"app/go.mod", "v0.1.0", "v0.2.0", differs, "example.com/lib.v2 is v0.1.0 from a local folder in the binary and v0.2.0"},
		{main, "price + count", "price +", failed, "main.go:11:1: syntax error"},
	} {
		root := write(t, with(app, files{change.file: strings.Replace(app[change.file], change.from, change.to, 1)}))
		if outcome := relinked(t, content, root, nil); outcome.Kind != change.kind || !strings.Contains(strings.Join(outcome.Reasons, "; "), change.reason) {
			t.Errorf("for %s, got %+v", change.to, outcome)
		}
	}
}

func TestAnotherReleaseOfGoIsNeverUsed(t *testing.T) {
	t.Setenv("GOTOOLCHAIN", "local")
	content := shipped(t, write(t, app), "build", "-trimpath", "-ldflags=-s -w -X runtime.buildVersion=go1.21.4", "-o", "out")
	if outcome := relinked(t, content, write(t, app), nil); outcome.Kind != unavailable || !strings.Contains(outcome.Reasons[0], "not go1.21.4") {
		t.Errorf("got %+v", outcome)
	}
}

func TestAProgramsRecordCannotMakeUsRunItsCommand(t *testing.T) {
	marker := filepath.Join(t.TempDir(), "ran")
	script := filepath.Join(t.TempDir(), "script")
	os.WriteFile(script, []byte("#!/bin/sh\ntouch "+marker+"\n"), 0o700)
	// The tag only makes room in the record.
	room := "build\t-tags=" + strings.Repeat("x", 4000) + "\n"
	content := shipped(t, write(t, app), "build", "-trimpath", strings.TrimSpace(room[len("build\t"):]), "-ldflags=-s -w", "-o", "out")
	record := strings.ReplaceAll(`build	-toolexec=SCRIPT
build	-ldflags="-linkmode=external -extld=SCRIPT -extldflags=-wrapper=SCRIPT"
build	CC=SCRIPT
build	GOFLAGS=-toolexec=SCRIPT
build	-tags="a -toolexec=SCRIPT"
build	CGO_CFLAGS="-O2 -wrapper SCRIPT"
build	vcs.revision=`, "SCRIPT", script)
	content = bytes.ReplaceAll(content, []byte(room), []byte(record+strings.Repeat("0", len(room)-len(record)-1)+"\n"))

	relinked(t, content, write(t, app), nil)
	outcome := relinked(t, content, write(t, with(app, files{"lib/lib.go": "\n" + app["lib/lib.go"]})), nil)
	if _, err := os.Stat(marker); err == nil || !strings.Contains(strings.Join(outcome.Reasons, ""), "not repeated here: -toolexec=") {
		t.Errorf("got %+v, and the marker: %v", outcome, err)
	}
	outcome = relinked(t, content, write(t, app), func(c *checkout) { c.Files = []string{"-toolexec=" + script + ".go"} })
	if outcome.Kind != impossible {
		t.Errorf("got %+v", outcome)
	}
}
