package symbols

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/go-delve/delve/pkg/dwarf/leb128"
	"github.com/go-delve/delve/pkg/dwarf/op"

	"dockpry/prober/program"
	"dockpry/prober/term"
)

// Why a piece has no value.
const (
	OptimisedAway    = "optimised away"
	InVectorRegister = "in a floating-point register"
)

// Place says where a value is: at an address, or else in pieces.
type Place struct {
	Type    *Type
	Address *term.Term
	// Fault is the reason if the address can't be read.
	Fault  string
	Pieces []Piece
}

// Piece is up to 8 bytes of a value.
type Piece struct {
	Offset, Size int64
	// Without it, Missing says why.
	Value   *term.Term
	Missing string
}

// Calculated is the place of a value that is in no variable.
func Calculated(of *Type, value *term.Term) Place {
	return Place{Type: of, Pieces: []Piece{{Size: of.Size, Value: value}}}
}

// Part is the place of a field or an element.
func (p Place) Part(offset int64, of *Type) Place {
	part := Place{Type: of, Fault: p.Fault}
	if p.Address != nil {
		part.Address = p.Address.Plus(offset)
	}
	for _, piece := range p.Pieces {
		if piece.Offset >= offset && piece.Offset+piece.Size <= offset+of.Size {
			piece.Offset -= offset
			part.Pieces = append(part.Pieces, piece)
		}
	}
	return part
}

// Word gives up to 8 of its bytes as a number, or why they are missing.
func (p Place) Word(offset, size int64) (value *term.Term, missing string) {
	if p.Address != nil {
		return term.Load(p.Address.Plus(offset), size, p.Fault), ""
	}
	for _, piece := range p.Pieces {
		if piece.Offset == offset && piece.Size == size && piece.Value == nil {
			return nil, piece.Missing
		} else if piece.Offset == offset && piece.Size == size {
			return piece.Value.Narrowed(size, false), ""
		}
	}
	return nil, OptimisedAway
}

// part is one piece of a DWARF location.
type part struct {
	size     int64
	address  *term.Term
	register int
}

const nowhere = -1

// parseLocation reads the few forms that Go's compiler writes. A location with no pieces is one part of size 0.
func parseLocation(code []byte, frame *term.Term, bias uint64) (parts []part) {
	current := part{register: nowhere}
	for rest := bytes.NewBuffer(code); rest.Len() > 0; {
		switch code := op.Opcode(rest.Next(1)[0]); {
		case code == op.DW_OP_addr && rest.Len() >= 8:
			current.address = term.Constant(binary.LittleEndian.Uint64(rest.Next(8)) + bias)
		case code == op.DW_OP_call_frame_cfa && frame != nil:
			current.address = frame
		case code >= op.DW_OP_reg0 && code <= op.DW_OP_reg31:
			current.register = int(code - op.DW_OP_reg0)
		case !slices.ContainsFunc(rest.Bytes(), func(b byte) bool { return b < 0x80 }):
			// All the others go on with a number.
			return nil
		case code == op.DW_OP_fbreg && frame != nil:
			offset, _ := leb128.DecodeSigned(rest)
			current.address = frame.Plus(offset)
		case code == op.DW_OP_regx:
			number, _ := leb128.DecodeUnsigned(rest)
			current.register = int(uint16(number))
		case code == op.DW_OP_piece:
			size, _ := leb128.DecodeUnsigned(rest)
			current.size = int64(uint32(size))
			parts, current = append(parts, current), part{register: nowhere}
		default:
			return nil
		}
	}
	if parts == nil {
		return []part{current}
	}
	return parts
}

// placeOf gives nothing where the parts don't fit the type, since the compiler leaves out those that it has dropped.
func placeOf(of *Type, parts []part) Place {
	const unreadable = "its memory can't be read"
	place := Place{Type: of, Fault: unreadable}
	if len(parts) == 1 && parts[0].size == 0 && parts[0].address != nil {
		place.Address = parts[0].address
		return place
	}
	leaves, _ := of.Leaves()
	if len(parts) == 1 && parts[0].size == 0 && len(leaves) == 1 {
		parts[0].size = leaves[0].Size
	}
	// Some lists have pieces for the padding between fields, and some don't.
	isOneEach := slices.EqualFunc(parts, leaves, func(p part, leaf Leaf) bool { return p.size == leaf.Size })
	starts, total := make([]int64, len(parts)), int64(0)
	for index, p := range parts {
		starts[index] = total
		if isOneEach {
			starts[index] = leaves[index].Offset
		}
		total += p.size
	}
	if !isOneEach && total != of.Size {
		return place
	}
	for _, leaf := range leaves {
		piece := Piece{Offset: leaf.Offset, Size: leaf.Size, Missing: OptimisedAway}
		for index, p := range parts {
			switch within := leaf.Offset - starts[index]; {
			case within < 0 || within+leaf.Size > p.size:
			case p.address != nil:
				piece.Value = term.Load(p.address.Plus(within), leaf.Size, unreadable)
			case p.register >= len(program.RegisterWords):
				piece.Missing = InVectorRegister
			case p.register != nowhere && within == 0:
				piece.Value = term.Register(p.register)
			}
		}
		place.Pieces = append(place.Pieces, piece)
	}
	return place
}
