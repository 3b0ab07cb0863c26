package procfs

import (
	"os"
	"strconv"
	"strings"
)

// Mapping is one file-backed line of /proc/PID/maps.
type Mapping struct {
	Start, End, Offset uint64
	Executable         bool
	Path               string
}

// ReadMaps lists the files that a process has mapped, in address order.
func ReadMaps(pid int) ([]Mapping, error) {
	text, err := os.ReadFile(Path(pid, "maps"))
	return parseMaps(string(text)), err
}

func parseMaps(text string) []Mapping {
	hex := func(s string) uint64 {
		n, _ := strconv.ParseUint(s, 16, 64)
		return n
	}
	var maps []Mapping
	for _, line := range strings.Split(text, "\n") {
		fields := strings.Fields(line)
		slash := strings.IndexByte(line, '/')
		if len(fields) < 6 || slash < 0 {
			continue
		}
		start, end, _ := strings.Cut(fields[0], "-")
		maps = append(maps, Mapping{hex(start), hex(end), hex(fields[2]), strings.Contains(fields[1], "x"), line[slash:]})
	}
	return maps
}
