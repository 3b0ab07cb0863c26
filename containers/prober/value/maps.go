package value

import (
	"iter"

	"dockpry/prober/program"
	"dockpry/prober/symbols"
)

const slotsInGroup = 8

// MapLayout is how the runtime stores one type of map: in Swiss tables from Go 1.24 on, and before that in buckets.
type MapLayout struct {
	// Key and Element are as stored, which for large ones is a pointer.
	Key, Element   *symbols.Type
	header, group  *symbols.Type
	keys, elements run
	// Only for Swiss tables: where a table has the address of its groups, and after that their number less one.
	isSwiss  bool
	groupsAt int64
}

// run is where the eight keys or elements of a group are.
type run struct{ start, stride int64 }

func (r run) at(slot int) int64 { return r.start + int64(slot)*r.stride }

func field(of *symbols.Type, names ...string) symbols.Field {
	for _, name := range names[1:] {
		if found, ok := of.Field(name); ok {
			return found
		}
	}
	found, _ := of.Field(names[0])
	return found
}

// LayoutOf is nil for a form that is not known.
func LayoutOf(of *symbols.Type) *MapLayout {
	m := &MapLayout{header: of.Header()}
	if directory, ok := m.header.Field("dirPtr"); ok {
		groups := field(directory.Type().Element().Element(), "groups")
		m.isSwiss, m.groupsAt, m.group = true, groups.Offset, field(groups.Type(), "data").Type().Element()
	} else {
		m.group = field(m.header, "buckets").Type().Element()
	}
	if slots, ok := m.group.Field("slots"); ok {
		slot := slots.Type().Element()
		key, element := field(slot, "key"), field(slot, "elem")
		m.Key, m.Element = key.Type(), element.Type()
		m.keys, m.elements = run{slots.Offset + key.Offset, slot.Size}, run{slots.Offset + element.Offset, slot.Size}
	} else if keys, ok := m.group.Field("keys"); ok {
		elements := field(m.group, "values", "elems")
		m.Key, m.Element = keys.Type().Element(), elements.Type().Element()
		m.keys, m.elements = run{keys.Offset, m.Key.Size}, run{elements.Offset, m.Element.Size}
	} else {
		return nil
	}
	return m
}

// Entries lists the addresses of each key and its element, as far as the memory holds them.
func (m *MapLayout) Entries(address uint64, memory program.Memory) iter.Seq2[uint64, uint64] {
	groups := m.buckets
	if m.isSwiss {
		groups = m.swissGroups
	}
	return func(yield func(key, element uint64) bool) {
		groups(address, memory, func(group uint64) bool {
			marks := memory.Read(group, slotsInGroup)
			for slot, mark := range marks {
				const swissEmpty, leastHash = 0x80, 5
				isFull := m.isSwiss && mark < swissEmpty || !m.isSwiss && mark >= leastHash
				if isFull && !yield(group+uint64(m.keys.at(slot)), group+uint64(m.elements.at(slot))) {
					return false
				}
			}
			return len(marks) > 0
		})
	}
}

// mostGroups bounds the search of a map, whose header may be read while it is being changed.
const mostGroups = 1 << 18

func (m *MapLayout) word(address uint64, name string, memory program.Memory) uint64 {
	word, _ := program.Word(memory, address+uint64(field(m.header, name).Offset))
	return word
}

func (m *MapLayout) swissGroups(address uint64, memory program.Memory, visit func(uint64) bool) {
	directory, length := m.word(address, "dirPtr", memory), m.word(address, "dirLen", memory)
	if length == 0 {
		visit(directory)
	}
	var last uint64
	for index := range min(length, mostGroups) {
		// Neighbours in the directory may share a table.
		table, ok := program.Word(memory, directory+8*index)
		if ok && table == last {
			continue
		}
		last = table
		groups, _ := program.Word(memory, table+uint64(m.groupsAt))
		mask, _ := program.Word(memory, table+uint64(m.groupsAt)+8)
		for at := range min(mask, mostGroups) + 1 {
			if !visit(groups + at*uint64(m.group.Size)) {
				return
			}
		}
	}
}

func (m *MapLayout) buckets(address uint64, memory program.Memory, visit func(uint64) bool) {
	const sameSizeGrowth, longestChain = 8, 64
	count := uint64(1) << (m.word(address, "B", memory) & 0x3f)
	overflow := uint64(field(m.group, "overflow").Offset)
	// While a map grows, the entries that have not moved yet are in its old buckets.
	for _, name := range []string{"buckets", "oldbuckets"} {
		first := m.word(address, name, memory)
		for index := uint64(0); first != 0 && index < min(count, mostGroups); index++ {
			for bucket, chain := first+index*uint64(m.group.Size), 0; bucket != 0 && chain < longestChain; chain++ {
				if !visit(bucket) {
					return
				}
				bucket, _ = program.Word(memory, bucket+overflow)
			}
		}
		if m.word(address, "flags", memory)&sameSizeGrowth == 0 {
			count /= 2
		}
	}
}
