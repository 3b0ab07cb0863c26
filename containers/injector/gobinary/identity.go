package gobinary

import (
	"bytes"
	"crypto/sha256"
	"debug/elf"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"regexp"
	"sync"
	"syscall"

	"dockpry/injector/procfs"
)

// DebugLink names the file that a program's debug information was moved to.
type DebugLink struct {
	Name string `json:"name"`
	CRC  uint32 `json:"crc"`
}

func smallSection(file *elf.File, name string) []byte {
	section := file.Section(name)
	if section == nil {
		return nil
	}
	content, _ := io.ReadAll(io.LimitReader(section.Open(), 1024))
	return content
}

// parseDebugLink reads a file's name, padding to a multiple of four bytes, and its checksum.
func parseDebugLink(content []byte) *DebugLink {
	name, _, _ := bytes.Cut(content, []byte{0})
	at := len(name)&^3 + 4
	if len(name) == 0 || bytes.ContainsAny(name, `/\`) || len(content) < at+4 {
		return nil
	}
	return &DebugLink{string(name), binary.LittleEndian.Uint32(content[at:])}
}

// The go command's own ids end in a hash of the content. One that -buildid set, such as "redacted", says nothing.
var hashedID = regexp.MustCompile(`^[\w-]{20}(?:/[\w-]{20}){3}`)

func goBuildID(file *elf.File) string {
	const noteHeaderSize = 16
	return string(hashedID.Find(from(smallSection(file, ".note.go.buildid"), noteHeaderSize)))
}

// By what tells one file on disk from another.
var hashes sync.Map

// Hash is the SHA-256 of the program that a process runs.
func Hash(pid int) (string, error) {
	exe, err := os.Open(procfs.Path(pid, "exe"))
	if err != nil {
		return "", err
	}
	defer exe.Close()
	var stat syscall.Stat_t
	syscall.Fstat(int(exe.Fd()), &stat)
	key := fmt.Sprint(stat.Dev, stat.Ino, stat.Size, stat.Ctim)
	if known, ok := hashes.Load(key); ok {
		return known.(string), nil
	}
	hash := sha256.New()
	if _, err := io.Copy(hash, exe); err != nil {
		return "", err
	}
	sum := fmt.Sprintf("%x", hash.Sum(nil))
	hashes.Store(key, sum)
	return sum, nil
}

// identify completes the id with the file's size, since stripping a file leaves its build id as it was.
func (b *Build) identify(pid int) {
	exe, err := os.Open(procfs.Path(pid, "exe"))
	if err != nil {
		// A program that may be run but not read. Nothing shows that another process runs the same.
		name, _ := os.Hostname()
		stat, _ := procfs.ReadStat(pid)
		b.ID = fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, name, pid, stat.Start)))[:32]
		return
	}
	defer exe.Close()
	var stat syscall.Stat_t
	syscall.Fstat(int(exe.Fd()), &stat)
	if b.ID == "" {
		b.ID, _ = Hash(pid)
	}
	b.FileBytes = stat.Size
	b.ID = fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, b.ID, " ", stat.Size)))[:32]
}
