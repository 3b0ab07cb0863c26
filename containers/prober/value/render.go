// Package value copies Go values out of a process, and prints them as Delve does.
package value

import (
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"dockpry/prober/program"
	"dockpry/prober/symbols"
)

// Detail is how much of a value is wanted: levels of nesting, and characters.
type Detail struct{ Depth, Size int }

// Unreadable marks a value that can't be shown.
func Unreadable(reason string) string { return "<unreadable: " + reason + ">" }

const notCaptured = "<not captured>"

// printer writes one value. Every part of that has an address, if only a made-up one.
type printer struct {
	strings.Builder
	Detail
	info   *symbols.Info
	memory program.Memory
	// Why the bytes at some of the made-up addresses are missing.
	missing func(address uint64) string
}

func (p *printer) number(address uint64, size int64) (uint64, bool) {
	var word [8]byte
	if copy(word[:], p.memory.Read(address, int(size))) < int(size) {
		if reason := p.missing(address); reason != "" {
			p.WriteString(Unreadable(reason))
		} else {
			p.WriteString(notCaptured)
		}
		return 0, false
	}
	return binary.LittleEndian.Uint64(word[:]), true
}

func (p *printer) isFull() bool { return p.Len() > p.Size }

func (p *printer) name(of *symbols.Type, isWanted bool) {
	if isWanted {
		p.WriteString(of.Short() + " ")
	}
}

// value leaves out the type's name where what holds the value has told it.
func (p *printer) value(of *symbols.Type, address uint64, level int, isNamed bool) {
	switch of.Kind {
	case reflect.Struct:
		p.structure(of, address, level, isNamed)
	case reflect.Array:
		p.name(of, isNamed)
		p.elements(of.Element(), address, uint64(of.Count), level)
	case reflect.Complex64, reflect.Complex128:
		half := symbols.Basic(reflect.Float64, of.Size/2)
		p.WriteString("(")
		p.value(half, address, level, false)
		p.WriteString(" + ")
		p.value(half, address+uint64(half.Size), level, false)
		p.WriteString("i)")
	case reflect.Invalid:
		p.WriteString(Unreadable("of an unknown type"))
	default:
		if first, ok := p.number(address, min(of.Size, 8)); ok {
			p.byFirstWord(of, address, first, level, isNamed)
		}
	}
}

func (p *printer) byFirstWord(of *symbols.Type, address, first uint64, level int, isNamed bool) {
	switch {
	case of.Kind == reflect.Bool:
		p.WriteString(strconv.FormatBool(first != 0))
	case of.Name == "time.Duration":
		p.WriteString(time.Duration(first).String())
	case of.IsInteger():
		p.integer(of, first)
	case of.IsFloat() && of.Size == 4:
		fmt.Fprint(p, math.Float32frombits(uint32(first)))
	case of.IsFloat():
		fmt.Fprint(p, math.Float64frombits(first))
	case of.Kind == reflect.String:
		if length, ok := p.number(address+8, 8); ok {
			p.text(first, length)
		}
	case of.Kind == reflect.Slice:
		p.slice(of, address, first, level, isNamed)
	case first == 0:
		p.name(of, isNamed && !of.IsErased())
		p.WriteString("nil")
	case of.IsErased():
		p.WriteString(Unreadable("of a generic type"))
	case of.Kind == reflect.Interface:
		p.boxed(of, address+8, first, level, isNamed)
	case of.Kind == reflect.UnsafePointer || !p.holds(of, first) || of.Kind == reflect.Pointer && level >= p.Depth:
		fmt.Fprintf(p, "(%s)(%#x)", of.Short(), first)
	case of.Kind == reflect.Pointer:
		p.WriteString("*")
		if kind := of.Element().Kind; kind == reflect.Pointer || kind == reflect.Interface {
			level++
		}
		p.value(of.Element(), first, level, isNamed)
	case of.Kind == reflect.Map:
		p.name(of, isNamed)
		p.entries(of, first, level)
	case of.Kind == reflect.Chan:
		// hchan in the runtime's chan.go begins with its length and its capacity.
		length, _ := program.Word(p.memory, first)
		capacity, _ := program.Word(p.memory, first+8)
		fmt.Fprintf(p, "%s %d/%d", of.Short(), length, capacity)
	case of.Kind == reflect.Func:
		code, _ := program.Word(p.memory, first)
		if function, ok := p.info.Program.FunctionAt(code); ok {
			p.WriteString(function.Name())
		} else {
			fmt.Fprintf(p, "(%s)(%#x)", of.Short(), first)
		}
	}
}

func (p *printer) integer(of *symbols.Type, bits uint64) {
	number, text := int64(bits), strconv.FormatUint(bits, 10)
	if unused := 64 - 8*min(of.Size, 8); of.IsSigned() {
		number = number << unused >> unused
		text = strconv.FormatInt(number, 10)
	}
	if name := of.ConstantFor(number); name != "" {
		text = name + " (" + text + ")"
	}
	p.WriteString(text)
}

// holds reports whether the start of what a pointer, map, channel or function leads to is at hand.
func (p *printer) holds(of *symbols.Type, address uint64) bool {
	size := map[reflect.Kind]int64{reflect.Map: 8, reflect.Chan: 16, reflect.Func: 8}[of.Kind]
	if of.Kind == reflect.Pointer {
		size = min(of.Element().Size, 8)
	}
	return len(p.memory.Read(address, int(size))) == int(size)
}

func (p *printer) text(address, length uint64) {
	if int64(length) < 0 {
		p.WriteString(Unreadable("it is not a valid string here"))
		return
	}
	const markSize = 20
	room := uint64(max(p.Size-p.Len()-2, 0))
	if length > room {
		room -= min(room, markSize)
	}
	content := p.memory.Read(address, int(min(length, room)))
	if uint64(len(content)) == length {
		p.WriteString(strconv.Quote(string(content)))
		return
	}
	content = wholeRunes(content)
	quoted := strconv.Quote(string(content))
	fmt.Fprintf(p, `%s...+%d more"`, quoted[:len(quoted)-1], length-uint64(len(content)))
}

// wholeRunes takes off a character that was cut in two.
func wholeRunes(content []byte) []byte {
	for at := len(content) - 1; at >= 0 && at > len(content)-utf8.UTFMax; at-- {
		if utf8.RuneStart(content[at]) && !utf8.FullRune(content[at:]) {
			return content[:at]
		}
	}
	return content
}

func isText(content []byte) bool {
	isControl := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	return len(content) > 0 && utf8.Valid(content) && !strings.ContainsFunc(string(content), isControl)
}

func (p *printer) slice(of *symbols.Type, address, start uint64, level int, isNamed bool) {
	length, ok := p.number(address+8, 8)
	if !ok {
		return
	}
	p.name(of, isNamed)
	// An optimised function often keeps all of a slice but its capacity.
	if capacity, ok := program.Word(p.memory, address+16); isNamed && ok {
		fmt.Fprintf(p, "len: %d, cap: %d, ", length, capacity)
	} else if isNamed {
		fmt.Fprintf(p, "len: %d, ", length)
	}
	switch {
	case int64(length) < 0:
		p.WriteString(Unreadable("it is not a valid slice here"))
	case start == 0 && length == 0:
		p.WriteString("nil")
	case of.Element().Kind == reflect.Uint8 && isText(wholeRunes(p.memory.Read(start, int(min(length, uint64(p.Size)))))):
		p.text(start, length)
	default:
		p.elements(of.Element(), start, length, level)
	}
}

func (p *printer) elements(of *symbols.Type, start, count uint64, level int) {
	p.WriteString("[")
	for index := range count {
		if index > 0 {
			p.WriteString(",")
		}
		address := start + index*uint64(of.Size)
		isAbsent := of.Size > 0 && len(p.memory.Read(address, 1)) == 0 && p.missing(address) == ""
		if level >= p.Depth || p.isFull() || isAbsent {
			fmt.Fprintf(p, "...+%d more", count-index)
			break
		}
		p.value(of, address, level+1, false)
	}
	p.WriteString("]")
}

func (p *printer) structure(of *symbols.Type, address uint64, level int, isNamed bool) {
	if moment, ok := p.moment(of, address); ok {
		fmt.Fprintf(p, "time.Time(%s)", moment.UTC().Format(time.RFC3339Nano))
		return
	}
	p.name(of, isNamed)
	p.WriteString("{")
	for index, field := range of.Fields {
		if index > 0 {
			p.WriteString(", ")
		}
		if level >= p.Depth || p.isFull() {
			fmt.Fprintf(p, "...+%d more", len(of.Fields)-index)
			break
		}
		p.WriteString(field.Name + ": ")
		p.value(field.Type(), address+uint64(field.Offset), level+1, true)
	}
	p.WriteString("}")
}

// moment reads a time.Time, whose two forms the time package's source describes.
func (p *printer) moment(of *symbols.Type, address uint64) (time.Time, bool) {
	const year1, year1885, nanosecondBits = -62135596800, -2682288000, 30
	if of.Name != "time.Time" {
		return time.Time{}, false
	}
	wall, hasWall := program.Word(p.memory, address)
	extra, hasExtra := program.Word(p.memory, address+8)
	seconds := year1 + int64(extra)
	if isMonotonic := wall>>63 != 0; isMonotonic {
		seconds = year1885 + int64(wall<<1>>(nanosecondBits+1))
	}
	return time.Unix(seconds, int64(wall%(1<<nanosecondBits))), hasWall && hasExtra
}

func (p *printer) boxed(of *symbols.Type, data, first uint64, level int, isNamed bool) {
	dynamic, isDirect := p.info.Dynamic(of, first)
	if dynamic == nil {
		p.name(of, isNamed)
		p.WriteString(Unreadable("of an unknown type"))
		return
	}
	if isNamed {
		p.WriteString(of.Short())
	}
	fmt.Fprintf(p, "(%s) ", dynamic.Short())
	if isDirect {
		p.value(dynamic, data, level, false)
	} else if address, ok := p.number(data, 8); ok {
		p.value(dynamic, address, level, false)
	}
}

// entries sorts by key, so that equal maps read the same in every process.
func (p *printer) entries(of *symbols.Type, address uint64, level int) {
	const mostSorted = 5000
	type entry struct {
		key     string
		element uint64
	}
	// Both forms of a map's header begin with its length.
	left, _ := program.Word(p.memory, address)
	layout, found := LayoutOf(of), []entry{}
	if layout != nil && level < p.Depth && !p.isFull() {
		for key, element := range layout.Entries(address, p.memory) {
			if uint64(len(found)) == min(left, mostSorted) || layout.Key.Size > 0 && len(p.memory.Read(key, 1)) == 0 {
				break
			}
			inner := &printer{Detail: p.Detail, info: p.info, memory: p.memory, missing: p.missing}
			inner.value(layout.Key, key, level+1, false)
			found = append(found, entry{inner.String(), element})
		}
	}
	slices.SortFunc(found, func(a, b entry) int { return strings.Compare(a.key, b.key) })
	p.WriteString("[")
	for _, one := range found {
		if p.isFull() {
			break
		}
		p.WriteString(one.key + ": ")
		p.value(layout.Element, one.element, level+1, false)
		p.WriteString(", ")
		left--
	}
	if left > 0 {
		fmt.Fprintf(p, "...+%d more", left)
	}
	p.WriteString("]")
}
