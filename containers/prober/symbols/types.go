package symbols

import (
	"debug/dwarf"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/go-delve/delve/pkg/dwarf/godwarf"
)

// Type is a Go type. The types that it refers to are read only when they are asked for.
type Type struct {
	Name   string
	Kind   reflect.Kind
	Size   int64
	Fields []Field
	// Count is an array's length.
	Count int64

	info *Info
	// What a pointer, slice, array, map or channel holds, and how the runtime lays out the last two and an interface.
	element, key, layout dwarf.Offset
	offset               dwarf.Offset
	runtimeType          uint64
}

// Field is one of a struct's.
type Field struct {
	Name       string
	Offset     int64
	IsEmbedded bool
	info       *Info
	of         dwarf.Offset
}

// Type is the field's.
func (f Field) Type() *Type { return f.info.typeAt(f.of) }

// Basic makes the type of a calculated value.
func Basic(kind reflect.Kind, size int64) *Type {
	return &Type{Name: kind.String(), Kind: kind, Size: size}
}

// TypeNamed finds a type by its full name.
func (i *Info) TypeNamed(name string) (*Type, bool) {
	offset, ok := i.named[name]
	if !ok {
		return nil, false
	}
	return i.typeAt(offset), true
}

func (i *Info) typeAt(offset dwarf.Offset) *Type {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.types[offset] == nil {
		i.types[offset] = i.readType(offset, 0)
	}
	return i.types[offset]
}

func (i *Info) readType(offset dwarf.Offset, aliases int) *Type {
	const mostAliases = 8
	if offset == 0 || aliases > mostAliases {
		return &Type{Name: "?", info: i}
	}
	entry, reader := i.entryAt(offset)
	reference := func(attribute dwarf.Attr) dwarf.Offset {
		found, _ := entry.Val(attribute).(dwarf.Offset)
		return found
	}
	kind, _ := entry.Val(godwarf.AttrGoKind).(int64)
	t := &Type{Kind: reflect.Kind(kind & 0x1f), Size: 8, info: i, offset: offset, element: reference(godwarf.AttrGoElem), key: reference(godwarf.AttrGoKey)}
	t.Name, _ = entry.Val(dwarf.AttrName).(string)
	t.runtimeType, _ = entry.Val(godwarf.AttrGoRuntimeType).(uint64)
	if size, ok := entry.Val(dwarf.AttrByteSize).(int64); ok {
		t.Size = max(size, 0)
	}
	switch entry.Tag {
	case dwarf.TagTypedef:
		if t.Kind != reflect.Map && t.Kind != reflect.Chan && t.Kind != reflect.Interface {
			return i.readType(reference(dwarf.AttrType), aliases+1)
		}
		t.layout = reference(dwarf.AttrType)
		if t.Kind == reflect.Interface {
			t.Size = 16
		}
	case dwarf.TagPointerType:
		t.Kind, t.element = reflect.Pointer, reference(dwarf.AttrType)
		if t.element == 0 {
			t.Kind = reflect.UnsafePointer
		}
	case dwarf.TagSubroutineType:
		t.Kind = reflect.Func
	case dwarf.TagArrayType:
		t.Kind, t.element = reflect.Array, reference(dwarf.AttrType)
		if bounds, _ := reader.Next(); entry.Children && bounds != nil {
			t.Count, _ = bounds.Val(dwarf.AttrCount).(int64)
		}
	case dwarf.TagStructType:
		if t.Kind == reflect.Invalid {
			t.Kind = reflect.Struct
		}
		t.Fields = i.readFields(entry, reader)
	}
	return t
}

func (i *Info) readFields(parent *dwarf.Entry, reader *dwarf.Reader) (fields []Field) {
	for parent.Children {
		entry, _ := reader.Next()
		if entry == nil || entry.Tag != dwarf.TagMember {
			break
		}
		field := Field{info: i}
		field.Name, _ = entry.Val(dwarf.AttrName).(string)
		field.Offset, _ = entry.Val(dwarf.AttrDataMemberLoc).(int64)
		field.IsEmbedded, _ = entry.Val(godwarf.AttrGoEmbeddedField).(bool)
		field.of, _ = entry.Val(dwarf.AttrType).(dwarf.Offset)
		fields = append(fields, field)
	}
	return fields
}

// Element is what a pointer, slice, array, map or channel holds.
func (t *Type) Element() *Type { return t.info.typeAt(t.element) }

// Key is a map's.
func (t *Type) Key() *Type { return t.info.typeAt(t.key) }

// Header is the runtime's struct that a map or a channel points to.
func (t *Type) Header() *Type { return t.info.typeAt(t.layout).Element() }

// HasMethods tells an interface that begins with a table of methods from one that begins with a type.
func (t *Type) HasMethods() bool { return t.info.typeAt(t.layout).Name != "runtime.eface" }

// Field finds one of a struct's own.
func (t *Type) Field(name string) (Field, bool) {
	at := slices.IndexFunc(t.Fields, func(field Field) bool { return field.Name == name })
	if at < 0 {
		return Field{info: t.info}, false
	}
	return t.Fields[at], true
}

// ConstantFor names a value of a type that a package has declared, or is empty.
func (t *Type) ConstantFor(value int64) string {
	if t.info == nil || !strings.Contains(t.Name, ".") {
		return ""
	}
	return t.info.constants[constant{t.offset, value}]
}

// IsSigned is true for the signed integers.
func (t *Type) IsSigned() bool { return t.Kind >= reflect.Int && t.Kind <= reflect.Int64 }

// IsInteger is true for the signed and the unsigned.
func (t *Type) IsInteger() bool { return t.Kind >= reflect.Int && t.Kind <= reflect.Uintptr }

// IsFloat is true for both sizes.
func (t *Type) IsFloat() bool { return t.Kind == reflect.Float32 || t.Kind == reflect.Float64 }

// IsErased is true for what generic code takes every pointer to be. What it really points to is not known.
func (t *Type) IsErased() bool { return strings.HasPrefix(t.Name, "go.shape.*uint8") }

var folders = regexp.MustCompile(`(?:[\w.~%-]+/)+|go\.shape\.`)

// Short is the name as the source would write it.
func (t *Type) Short() string { return folders.ReplaceAllString(t.Name, "") }

// Leaf is a part of a value that one register would hold.
type Leaf struct {
	Offset, Size int64
	IsFloat      bool
}

// Leaves takes a type apart as Go's ABI does. One that holds an array of several elements never fits in registers.
func (t *Type) Leaves() (leaves []Leaf, fits bool) {
	const most = 256
	if t.Size > most {
		return nil, false
	}
	switch t.Kind {
	case reflect.Struct:
		for _, field := range t.Fields {
			inner, fits := field.Type().Leaves()
			if !fits {
				return nil, false
			}
			for _, leaf := range inner {
				leaves = append(leaves, Leaf{field.Offset + leaf.Offset, leaf.Size, leaf.IsFloat})
			}
		}
		return leaves, true
	case reflect.Array:
		if t.Count == 1 {
			return t.Element().Leaves()
		}
		return nil, t.Count == 0
	case reflect.Complex64, reflect.Complex128:
		return []Leaf{{0, t.Size / 2, true}, {t.Size / 2, t.Size / 2, true}}, true
	}
	for at := int64(0); at < t.Size; at += 8 {
		leaves = append(leaves, Leaf{at, min(8, t.Size-at), t.IsFloat()})
	}
	return leaves, true
}
