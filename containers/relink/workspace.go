package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

type moduleVersion struct{ Path, Version string }

// copyWorkFile returns a go.work that means the same as the user's. The go command adds to the go.work.sum
// beside one whenever it likes, and the checkout must not change.
func copyWorkFile(t *toolchain, original, into string) (string, error) {
	home := filepath.Dir(original)
	// With a vendor folder no sums are needed, and the folder must be beside the file.
	if _, err := os.Stat(filepath.Join(home, "vendor", "modules.txt")); err == nil {
		return original, nil
	}
	printed, err := t.run(into, "work", "edit", "-json", original)
	if err != nil {
		return "", err
	}
	var work struct {
		Go      string
		Use     []struct{ DiskPath string }
		Replace []struct{ Old, New moduleVersion }
	}
	if err := json.Unmarshal(printed, &work); err != nil {
		return "", err
	}
	absolute := func(folder string) string {
		if filepath.IsAbs(folder) {
			return folder
		}
		return filepath.Join(home, folder)
	}
	var text strings.Builder
	if work.Go != "" {
		fmt.Fprintf(&text, "go %s\n", work.Go)
	}
	for _, use := range work.Use {
		fmt.Fprintf(&text, "use %q\n", absolute(use.DiskPath))
	}
	for _, replace := range work.Replace {
		if replace.New.Version == "" {
			replace.New.Path = absolute(replace.New.Path)
		}
		fmt.Fprintf(&text, "replace %q %s => %q %s\n", replace.Old.Path, replace.Old.Version, replace.New.Path, replace.New.Version)
	}
	copied := filepath.Join(into, "go.work")
	sums, _ := os.ReadFile(original + ".sum")
	if err := os.WriteFile(copied+".sum", sums, 0o600); err != nil {
		return "", err
	}
	return copied, os.WriteFile(copied, []byte(text.String()), 0o600)
}
