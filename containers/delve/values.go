package main

import (
	"fmt"
	"go/constant"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/go-delve/delve/pkg/dwarf/op"
	"github.com/go-delve/delve/pkg/proc"
	"github.com/go-delve/delve/service/api"
	"github.com/go-delve/delve/service/dap"
)

const optimisedAway = "<unreadable: optimised away>"

// Delve's errors for a variable that the compiler has kept nowhere at this point.
var hasNoPlace = regexp.MustCompile(`loclist entry|no location attribute|empty OP stack|from register|register \d+ not available|read out of bounds|escaped variable`)

// printer prints a value as Delve does, but for the parts that Delve gets wrong or that are hard to read.
type printer struct {
	memory proc.MemoryReadWriter
	// Whether any part differs from Delve's.
	changed bool
}

func (p *printer) print(variable *proc.Variable) string {
	shown := api.ConvertVar(variable)
	p.amend(variable, shown, true)
	return shown.SinglelineString()
}

// amend walks a value and its copy for printing together. Typed is whether Delve prints this part's type.
func (p *printer) amend(variable *proc.Variable, shown *api.Variable, typed bool) {
	shown.Type = api.ShortenType(shown.Type)
	if text, ok := p.reading(variable, shown.Type, typed); ok {
		p.changed = true
		// An integer's text is printed as it stands.
		*shown = api.Variable{Name: shown.Name, Type: shown.Type, Addr: 1, Kind: reflect.Int, Value: text}
		return
	}
	markGenericEntries(variable)
	switch variable.Kind {
	case reflect.Struct:
		typed = true
	case reflect.Interface:
		typed = !typed
	case reflect.Slice, reflect.Array, reflect.Map:
		typed = false
	case reflect.Pointer:
	default:
		return
	}
	for index := range variable.Children {
		p.amend(&variable.Children[index], &shown.Children[index], typed)
	}
}

func (p *printer) reading(variable *proc.Variable, typeName string, typed bool) (string, bool) {
	switch {
	case isMissing(variable), variable.Unreadable != nil && hasNoPlace.MatchString(variable.Unreadable.Error()):
		return optimisedAway, true
	case variable.Unreadable != nil:
		return fmt.Sprintf("<unreadable: %v>", variable.Unreadable), true
	case isGenericPointer(variable):
		if len(variable.Children) == 1 && variable.Children[0].Addr == 0 {
			return "nil", true
		}
		return ofGenericType, true
	case typeName == "time.Duration" && variable.Value != nil:
		nanoseconds, exact := constant.Int64Val(variable.Value)
		return time.Duration(nanoseconds).String(), exact
	}
	text, ok := p.text(variable)
	if typed {
		text = fmt.Sprintf("%s len: %d, cap: %d, %s", typeName, variable.Len, variable.Cap, text)
	}
	return text, ok
}

// isMissing reports whether a variable lies in a gap of one that the compiler has split up, and of which it
// has kept only some words. Delve reads such a gap as zeros.
func isMissing(variable *proc.Variable) bool {
	memory := field(variable, "mem").Elem()
	if variable.Kind == reflect.Struct || variable.Kind == reflect.Array || variable.RealType == nil ||
		!memory.IsValid() || memory.Type().String() != "*proc.compositeMemory" {
		return false
	}
	size := uint64(variable.RealType.Size())
	if variable.Kind == reflect.Slice {
		size = 16 // It can be read without its capacity.
	}
	at := memory.Elem().FieldByName("base").Uint()
	for _, piece := range writable(memory.Elem().FieldByName("pieces")).Interface().([]op.Piece) {
		end := at + uint64(piece.Size)
		if piece.Kind == op.ImmPiece && piece.Val == 0 && piece.Bytes == nil && max(at, variable.Addr) < min(end, variable.Addr+size) {
			return true
		}
		at = end
	}
	return false
}

// Bytes that are numbers even when they happen to be printable.
var addressTypes = map[string]bool{"net.IP": true, "net.IPMask": true, "net.HardwareAddr": true}

// text quotes a slice of bytes that holds text, and cuts it as Delve cuts a string.
func (p *printer) text(variable *proc.Variable) (string, bool) {
	if variable.Kind != reflect.Slice || len(variable.Children) == 0 || addressTypes[variable.TypeString()] {
		return "", false
	}
	if element := variable.Children[0].TypeString(); element != "uint8" && !strings.HasPrefix(element, "go.shape.uint8") {
		return "", false
	}
	content := make([]byte, min(variable.Len, int64(dap.DefaultLoadConfig.MaxStringLen)))
	if _, err := p.memory.ReadMemory(content, variable.Base); err != nil {
		return "", false
	}
	return quoteText(content, variable.Len)
}

// quoteText takes the first bytes of some that are this long in all.
func quoteText(content []byte, length int64) (string, bool) {
	end := 0
	for end < len(content) && (int64(len(content)) == length || utf8.FullRune(content[end:])) {
		character, size := utf8.DecodeRune(content[end:])
		if character == utf8.RuneError && size == 1 || unicode.IsControl(character) && !strings.ContainsRune("\t\n\r", character) {
			return "", false
		}
		end += size
	}
	text := string(content[:end])
	if int64(end) < length {
		text += fmt.Sprintf("...+%d more", length-int64(end))
	}
	return strconv.Quote(text), end > 0
}
