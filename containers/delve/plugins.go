package main

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/go-delve/delve/pkg/proc"
)

// followPlugins has Delve know the plugins that are loaded, and each later one before it is initialised.
func followPlugins(target *proc.Target) {
	addresses, _ := proc.FindFunctionLocation(target, "plugin.lastmoduleinit", 0)
	for _, address := range addresses {
		readPlugins(target)
		// One of this kind calls back and goes on.
		if breakpoint, err := target.SetBreakpoint(0, address, proc.PluginOpenBreakpoint, nil); err == nil {
			callback := field(breakpoint.Breaklets[len(breakpoint.Breaklets)-1], "callback")
			writable(callback).Set(reflect.ValueOf(func(proc.Thread, *proc.Target) (bool, error) {
				readPlugins(target)
				return false, nil
			}))
		}
	}
}

// readPlugins loads the libraries that Delve could not open. It looks for them under the process's own
// paths, which from a companion container lead nowhere.
func readPlugins(target *proc.Target) {
	binary := target.BinInfo()
	root := fmt.Sprintf("/proc/%d/root", target.Pid())
	for _, image := range slices.Clone(binary.Images[1:]) {
		if _, err := os.Stat(image.Path); err != nil && !strings.HasPrefix(image.Path, root) {
			// One that is there already is not added again.
			binary.AddImage(root+image.Path, field(image, "addr").Uint())
		}
	}
}
