package procfs

import (
	"os"
	"strconv"
	"strings"
)

// Memory describes the control group that a container sees as its own. Limit is 0 for none.
type Memory struct {
	Limit uint64 `json:"limit"`
	Used  uint64 `json:"used"`
}

// ReadMemory reads cgroup v2 or v1. Page cache is not counted as used: the kernel reclaims it.
func ReadMemory(pid int) Memory {
	folder := Path(pid, "root/sys/fs/cgroup/")
	limit, usage, prefix := "memory.max", "memory.current", ""
	if _, err := os.Stat(folder + usage); err != nil {
		folder += "memory/"
		limit, usage, prefix = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
	}
	number := func(name string) uint64 {
		text, _ := os.ReadFile(folder + name)
		n, _ := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
		return n
	}
	stat := folder + "memory.stat"
	cache := Field(stat, prefix+"inactive_file", 10) + Field(stat, prefix+"active_file", 10)
	used := number(usage)
	memory := Memory{number(limit), used - min(used, cache)}
	// Version 1 spells "no limit" as the largest page-aligned number.
	if memory.Limit > 1<<60 {
		memory.Limit = 0
	}
	return memory
}
