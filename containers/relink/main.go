// Relink gets debug information for a stripped Go program, and proves that it belongs to that program.
//
//	relink make JOB                       links the program again from a checkout, into JOB/debug
//	relink check PROGRAM FILE [linked]    checks a file that exists; "linked" means that .gnu_debuglink names it
//
// JOB is a folder with the program as "program", and with "job.json". Both commands print an Outcome.
// The program may be anyone's, so nothing that it says reaches a command line unchecked; see settings.go.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
)

// Outcome is the answer. With no Kind, the debug information is proved.
type Outcome struct {
	Kind       string   `json:"kind,omitempty"`
	Reasons    []string `json:"reasons,omitempty"`
	DwarfBytes uint64   `json:"dwarfBytes"`
	// Built is what the program says of its build, for the advice that goes with a failure.
	Built struct {
		Revision string `json:"revision,omitempty"`
		Modified bool   `json:"modified"`
		// With cgo, the tag of the official image that is likeliest to have the same C compiler, after the version.
		ImageSuffix string `json:"imageSuffix"`
		Cgo         bool   `json:"cgo"`
	} `json:"built"`
}

// The kinds of failure.
const (
	// No checkout would do.
	impossible = "impossible"
	// The toolchain is not here. Another machine may have it.
	unavailable = "unavailable"
	// The checkout does not build here.
	failed  = "failed"
	differs = "differs"
)

type failure struct {
	kind    string
	reasons []string
}

func (f *failure) Error() string { return fmt.Sprint(f.reasons) }

func fail(kind, format string, args ...any) error {
	return &failure{kind, []string{fmt.Sprintf(format, args...)}}
}

func asFailure(err error) *failure {
	found := &failure{failed, []string{err.Error()}}
	errors.As(err, &found)
	return found
}

func main() {
	args := os.Args[1:]
	var outcome Outcome
	var work func() error
	switch {
	case len(args) > 1 && args[0] == "tool":
		os.Exit(runTool(args[1], args[2:]))
	case len(args) == 2 && args[0] == "make":
		work = func() error { return makeFor(args[1], &outcome) }
	case len(args) >= 3 && args[0] == "check":
		work = func() error { return check(args[1], args[2], len(args) > 3, &outcome) }
	default:
		fmt.Fprintln(os.Stderr, "usage: relink make JOB | relink check PROGRAM FILE [linked]")
		os.Exit(2)
	}
	if err := guarded(work); err != nil {
		outcome.Kind, outcome.Reasons = asFailure(err).kind, asFailure(err).reasons
	}
	json.NewEncoder(os.Stdout).Encode(outcome)
}

// guarded turns a panic into a failure: the standard library's readers are not made for hostile files.
func guarded(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fail(impossible, "the file can't be read (%v)", cause)
		}
	}()
	return work()
}
