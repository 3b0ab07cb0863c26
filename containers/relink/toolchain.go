package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

// toolchain runs the release of Go that built the program, with that program's settings.
type toolchain struct {
	env   []string
	tools string
}

// What the user's shell may have set for other builds. Where modules come from, and the C compiler, stay theirs.
var notInherited = regexp.MustCompile(`^(?:GO(?:FLAGS|OS|ARCH|AMD64|ARM64|EXPERIMENT|FIPS140|WORK|ROOT_FINAL|_EXTLINK_ENABLED)|CGO_(?:ENABLED|\w+FLAGS))=`)

// findToolchain asks in a folder with no go.mod, which could make the go command switch releases.
func findToolchain(s *settings, neutral string) (*toolchain, error) {
	env := slices.DeleteFunc(os.Environ(), notInherited.MatchString)
	// An empty GOFLAGS would give way to `go env -w`, and -mod=mod there would edit the checkout.
	t := &toolchain{env: append(env, "GOFLAGS=-buildvcs=false", "GO111MODULE=on", "GOWORK=off")}
	var about struct{ GOVERSION, GOTOOLCHAIN, GOTOOLDIR string }
	ask := func() error {
		output, err := t.run(neutral, "env", "-json", "GOVERSION", "GOTOOLCHAIN", "GOTOOLDIR")
		if err != nil {
			return err
		}
		return json.Unmarshal(output, &about)
	}
	isRight := func() bool {
		release := releasePattern.FindStringSubmatch(about.GOVERSION)
		return release != nil && release[1] == s.version
	}
	if err := ask(); errors.Is(err, exec.ErrNotFound) {
		return nil, fail(unavailable, "Go is not installed")
	} else if err != nil {
		return nil, fail(unavailable, "%v", err)
	}
	if !isRight() && !strings.HasSuffix(about.GOTOOLCHAIN, "auto") {
		return nil, fail(unavailable, "it is %s, not %s, and GOTOOLCHAIN lets it fetch no other", about.GOVERSION, s.version)
	}
	t.env = append(t.env, "GOTOOLCHAIN="+s.version)
	if err := ask(); err != nil {
		return nil, fail(unavailable, "%v", err)
	} else if !isRight() {
		return nil, fail(unavailable, "it is %s, not %s", about.GOVERSION, s.version)
	}
	t.tools = about.GOTOOLDIR
	t.env = append(append(t.env, "CGO_ENABLED=0"), s.env...)
	return t, nil
}

func (t *toolchain) run(folder string, args ...string) ([]byte, error) {
	return output(folder, t.env, "go", args...)
}

// link runs the linker itself: `go tool` would put its own GOROOT into the program's paths.
func (t *toolchain) link(folder, goroot string, args []string) error {
	name := filepath.Join(t.tools, "link")
	if runtime.GOOS == "windows" {
		name += ".exe"
	}
	_, err := output(folder, append(slices.Clip(t.env), "GOROOT="+goroot, "GOROOT_FINAL="+goroot), name, args...)
	return err
}

// output fails with the first things that the command complained of.
func output(folder string, env []string, name string, args ...string) ([]byte, error) {
	var complaints bytes.Buffer
	command := exec.Command(name, args...)
	command.Dir, command.Env, command.Stderr = folder, append(slices.Clip(env), "PWD="+folder), &complaints
	printed, err := command.Output()
	if err == nil || complaints.Len() == 0 {
		return printed, err
	}
	lines := slices.DeleteFunc(strings.Split(strings.TrimSpace(complaints.String()), "\n"), func(line string) bool {
		return strings.HasPrefix(line, "go: downloading") || strings.HasPrefix(line, "# ")
	})
	return nil, errors.New(strings.Join(strings.Fields(strings.Join(lines[:min(len(lines), 3)], " ")), " "))
}
