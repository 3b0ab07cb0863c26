package value

import (
	"encoding/binary"
	"errors"
	"slices"

	"dockpry/prober/program"
	"dockpry/prober/symbols"
)

// madeUp is where a value that is in registers is taken to be. No process has such an address.
const madeUp = 1 << 63

// assembled is memory with one value's pieces at the made-up address.
type assembled struct {
	program.Memory
	pieces  []symbols.Piece
	content []byte
}

func (a assembled) Read(address uint64, size int) []byte {
	if address < madeUp {
		return a.Memory.Read(address, size)
	}
	for _, piece := range a.pieces {
		if within := address - madeUp - uint64(piece.Offset); within < uint64(piece.Size) && piece.Value != nil {
			rest := a.content[address-madeUp : piece.Offset+piece.Size]
			return rest[:min(size, len(rest))]
		}
	}
	return nil
}

func (a assembled) missing(address uint64) string {
	if address < madeUp {
		return ""
	}
	if at := slices.IndexFunc(a.pieces, func(piece symbols.Piece) bool { return uint64(piece.Offset) == address-madeUp }); at >= 0 {
		return a.pieces[at].Missing
	}
	return symbols.OptimisedAway
}

// whyAbsent is for a value of which no part is left.
func whyAbsent(place symbols.Place) string {
	if place.Address != nil || place.Type.Size == 0 || slices.ContainsFunc(place.Pieces, func(piece symbols.Piece) bool { return piece.Value != nil }) {
		return ""
	}
	return assembled{pieces: place.Pieces}.missing(madeUp)
}

func show(of *symbols.Type, address uint64, memory assembled, info *symbols.Info, detail Detail) string {
	p := &printer{Detail: detail, info: info, memory: memory, missing: memory.missing}
	p.value(of, address, 0, true)
	return p.String()
}

// Now prints a value from the memory as it is at this moment.
func Now(place symbols.Place, info *symbols.Info, detail Detail) (string, error) {
	memory := assembled{Memory: info.Program, pieces: place.Pieces}
	if reason := whyAbsent(place); reason != "" {
		return "", errors.New("it is " + reason)
	}
	if place.Address != nil {
		address, err := place.Address.Evaluate(info.Program)
		if err == nil && place.Type.Size > 0 && len(info.Program.Read(address, 1)) == 0 {
			err = errors.New(place.Fault)
		}
		if err != nil {
			return "", err
		}
		return show(place.Type, address, memory, info, detail), nil
	}
	memory.content = make([]byte, place.Type.Size+8)
	for _, piece := range place.Pieces {
		word, err := piece.Value.Evaluate(info.Program)
		if err != nil {
			return "", err
		}
		binary.LittleEndian.PutUint64(memory.content[piece.Offset:], word)
	}
	return show(place.Type, madeUp, memory, info, detail), nil
}
