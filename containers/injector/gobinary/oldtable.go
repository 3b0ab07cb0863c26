package gobinary

import "encoding/binary"

// singleTable is the line table of Go 1.2 to 1.15. It is not in parts, and all offsets count from its start.
type singleTable struct {
	content                  []byte
	functionCount, fileCount uint64
	// The offsets of the files' names. The first is no file's: it holds the count.
	files []byte
}

const singleHeaderSize = 16

func parseSingleTable(content []byte) (lineTable, bool) {
	functionCount := binary.LittleEndian.Uint64(content[8:])
	if functionCount == 0 || functionCount > uint64(len(content)/16) {
		return nil, false
	}
	// An address and an offset for each function, and the address at which the last one ends.
	filesAt := singleHeaderSize + 16*functionCount + 8
	files := from(content, number(content, filesAt))
	fileCount := number(files, 0)
	return singleTable{content, functionCount, fileCount, files}, number(content, filesAt) > filesAt && fileCount <= uint64(len(files)/4)
}

func (t singleTable) file(index uint64) []byte { return text(t.content, number(t.files, 4*index)) }

func (t singleTable) sources() *Sources {
	found := newCollector()
	for index := uint64(1); index < t.fileCount; index++ {
		found.addFile(t.file(index))
	}
	for index := range t.functionCount {
		const nameAt, fileValuesAt = 8, 24
		function := from(t.content, number(t.content, singleHeaderSize+16*index+8))
		found.addFunction(text(t.content, number(function, nameAt)), func() []byte {
			if first, ok := firstValue(t.content, number(function, fileValuesAt)); ok {
				return t.file(first)
			}
			return nil
		})
	}
	return found.sorted()
}
