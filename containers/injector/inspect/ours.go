package inspect

import (
	"path"
	"strings"
)

// isOurs recognises injectors, the programs that they start, and runc while it starts one.
func isOurs(program string) bool {
	name := strings.TrimPrefix(path.Base(program), ".")
	return strings.HasPrefix(name, "dockpry-injector") || name == "dockpry-debugger" || name == "dockpry-prober" || name == "runc"
}
