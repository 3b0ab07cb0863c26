package program

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
	"sort"
)

// Table is the line table of Go 1.18 and later, which stripping leaves in: pcHeader in the runtime's symtab.go.
type Table struct {
	// Each part runs to the end of its segment.
	names, units, files, values, functions, functionData []byte

	count, namesOffset, quantum, text uint64
	// From Go 1.20 on, a function's record has one more field, and an inlined call's has fewer.
	isSince120 bool
}

func parseTable(content []byte) *Table {
	const headerSize = 72
	var words [8]uint64
	if len(content) < headerSize || content[0]&^1 != 0xf0 || content[6] == 0 || content[7] != 8 {
		return nil
	}
	binary.Decode(content[8:], binary.LittleEndian, &words)
	offsets := words[3:]
	if offsets[0] < headerSize || !slices.IsSorted(offsets) || offsets[4] > uint64(len(content)) {
		return nil
	}
	part := func(index int) []byte { return content[offsets[index]:] }
	if words[0] >= uint64(len(part(4))/8) {
		return nil
	}
	return &Table{
		names: part(0), units: part(1), files: part(2), values: part(3), functions: part(4),
		count: words[0], namesOffset: offsets[0], quantum: uint64(content[6]), isSince120: content[0] == 0xf1,
	}
}

// Function is one compiled function, with whatever was inlined into it.
type Function struct {
	Entry, End uint64
	table      *Table
	// _func in the runtime's runtime2.go.
	record []byte
}

const (
	nameField, stackField, fileField, lineField, tablesField, unitField = 4, 16, 20, 24, 28, 32
	inliningTable, inliningData                                         = 2, 3
	none                                                                = 1<<32 - 1
)

func (t *Table) function(index uint64) Function {
	return Function{
		Entry:  t.text + number(t.functions, 8*index),
		End:    t.text + number(t.functions, 8*index+8),
		table:  t,
		record: from(t.functions, number(t.functions, 8*index+4)),
	}
}

// Functions lists them all, by address.
func (t *Table) Functions() iter.Seq[Function] {
	return func(yield func(Function) bool) {
		for index := range t.count {
			if !yield(t.function(index)) {
				return
			}
		}
	}
}

// FunctionAt finds the function that an instruction is in.
func (t *Table) FunctionAt(pc uint64) (Function, bool) {
	index := uint64(sort.Search(int(t.count), func(at int) bool { return t.function(uint64(at)).End > pc }))
	function := t.function(index)
	return function, index < t.count && function.Entry <= pc
}

// Name is as the linker has it.
func (f Function) Name() string { return string(text(f.table.names, number(f.record, nameField))) }

func (f Function) recordSize() uint64 {
	if f.table.isSince120 {
		return 44
	}
	return 40
}

// kind is the runtime's funcID, whose values differ between versions.
func (f Function) kind() uint64 { return number(f.record, f.recordSize()-4) & 0xff }

// Span is a run of instructions with one value in one of a function's tables.
type Span struct {
	Start, End uint64
	Value      int64
}

func (f Function) spans(offset uint64) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		rest := from(f.table.values, offset)
		for span := (Span{End: f.Entry, Value: -1}); offset != 0 && span.End < f.End; {
			change, size := binary.Varint(rest)
			if size <= 0 || change == 0 && span.End != f.Entry {
				return
			}
			length, more := binary.Uvarint(rest[size:])
			if more <= 0 || length > f.End-span.End {
				return
			}
			rest = rest[size+more:]
			span = Span{span.End, span.End + length*f.table.quantum, span.Value + change}
			if !yield(span) {
				return
			}
		}
	}
}

func valueAt(spans iter.Seq[Span], pc uint64) int64 {
	for span := range spans {
		if pc < span.End {
			return span.Value
		}
	}
	return -1
}

// FrameSizes says how far the function has moved the stack pointer.
func (f Function) FrameSizes() iter.Seq[Span] { return f.spans(number(f.record, stackField)) }

// FrameSize is that before one instruction.
func (f Function) FrameSize(pc uint64) uint64 { return uint64(max(0, valueAt(f.FrameSizes(), pc))) }

func (f Function) lines() iter.Seq[Span] { return f.spans(number(f.record, lineField)) }

func (f Function) fileNumbers() iter.Seq[Span] { return f.spans(number(f.record, fileField)) }

func (f Function) file(index int64) []byte {
	if index < 0 {
		return nil
	}
	return text(f.table.files, number(f.table.units, 4*(number(f.record, unitField)+uint64(index))))
}

// inlining numbers the inlined call that each instruction belongs to, and has -1 for the function's own.
func (f Function) inlining() iter.Seq[Span] {
	if number(f.record, tablesField) <= inliningTable {
		return f.spans(0)
	}
	return f.spans(number(f.record, f.recordSize()+4*inliningTable))
}

// inlinedCall gives the offset of the callee's name, and an instruction that has the place of the call.
func (f Function) inlinedCall(index int64) (name, caller uint64) {
	offset := number(f.record, f.recordSize()+4*(number(f.record, tablesField)+inliningData))
	if number(f.record, f.recordSize()-4)>>24 <= inliningData || offset == none {
		return 0, f.End
	}
	at := offset + 16*uint64(index) + 4
	if !f.table.isSince120 {
		at = offset + 20*uint64(index) + 12
	}
	return number(f.table.functionData, at), f.Entry + number(f.table.functionData, at+4)
}

// Frame is a place in the source.
type Frame struct {
	Name string `json:"name"`
	Path string `json:"path"`
	Line int    `json:"line"`
}

// Frames gives an instruction's place, and then those of the inlined calls that it is in.
func (f Function) Frames(pc uint64) (frames []Frame) {
	const deepest = 100
	for range deepest {
		frame := Frame{f.Name(), string(f.file(valueAt(f.fileNumbers(), pc))), int(valueAt(f.lines(), pc))}
		index := valueAt(f.inlining(), pc)
		if index < 0 {
			return append(frames, frame)
		}
		name, caller := f.inlinedCall(index)
		frame.Name = string(text(f.table.names, name))
		frames, pc = append(frames, frame), caller
	}
	return frames
}

func from(content []byte, offset uint64) []byte { return content[min(offset, uint64(len(content))):] }

func number(content []byte, offset uint64) uint64 {
	var word [4]byte
	copy(word[:], from(content, offset))
	return uint64(binary.LittleEndian.Uint32(word[:]))
}

func text(content []byte, offset uint64) []byte {
	before, _, _ := bytes.Cut(from(content, offset), []byte{0})
	return before
}
