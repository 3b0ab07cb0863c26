package procfs

import (
	"os"
	"regexp"
	"strconv"
	"strings"
)

// Quota is a control group's limit on something, or 0 for none, and how much is in use.
type Quota struct {
	Limit uint64 `json:"limit"`
	Used  uint64 `json:"used"`
}

// Quotas are those of the control group that a container sees as its own.
type Quotas struct {
	Memory  Quota `json:"memory"`
	Threads Quota `json:"threads"`
}

// ReadQuotas reads cgroup v2 or v1. Page cache is not counted as used: the kernel reclaims it.
func ReadQuotas(pid int) Quotas {
	root := Path(pid, "root/sys/fs/cgroup/")
	memory, threads := root, root
	limit, usage, prefix := "memory.max", "memory.current", ""
	if _, err := os.Stat(root + "cgroup.controllers"); err != nil {
		memory, threads = root+"memory/", root+"pids/"
		limit, usage, prefix = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
	}
	stat := memory + "memory.stat"
	cache := Field(stat, prefix+"inactive_file", 10) + Field(stat, prefix+"active_file", 10)
	used := readAmount(memory + usage)
	return Quotas{
		Quota{readAmount(memory + limit), used - min(used, cache)},
		Quota{readAmount(threads + "pids.max"), readAmount(threads + "pids.current")},
	}
}

// readAmount gives 0 for "no limit", which is "max", or in version 1 the largest page-aligned number.
func readAmount(path string) uint64 {
	text, _ := os.ReadFile(path)
	n, _ := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
	if n > 1<<60 {
		return 0
	}
	return n
}

var containerID = regexp.MustCompile(`[0-9a-f]{64}`)

// InContainer tells a container's processes from those of others, or of the host, in the same PID namespace.
func InContainer(pid int, id string) bool {
	groups, err := os.ReadFile(Path(pid, "cgroup"))
	ours, _ := os.ReadFile("/proc/self/cgroup")
	return (err == nil || ours == nil) && belongs(string(groups), string(ours), id)
}

func belongs(groups, ours, id string) bool {
	if groups == ours || strings.Contains(groups, id) {
		return true
	}
	// In a cgroup namespace the container's own paths don't name it, and all others lead out of it.
	return !containerID.MatchString(ours) && !strings.Contains(groups, "/..")
}
