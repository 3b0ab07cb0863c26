package gobinary

import (
	"io"
	"os"

	"dockpry/injector/link"
	"dockpry/injector/procfs"
)

const maxPart = 1 << 20

// ReadPart reads from a file as the process sees it, or with no path, from the program that it runs.
// The part is empty at the end of the file.
func ReadPart(pid int, path string, offset int64) ([]byte, error) {
	open := func() (*os.File, error) { return procfs.Open(pid, path) }
	if path == "" {
		open = func() (*os.File, error) { return os.Open(procfs.Path(pid, "exe")) }
	}
	file, err := open()
	if err != nil {
		return nil, link.Fail("missing", "%v", err)
	}
	defer file.Close()
	part := make([]byte, maxPart)
	size, err := file.ReadAt(part, offset)
	if err == io.EOF {
		err = nil
	}
	return part[:size], err
}
