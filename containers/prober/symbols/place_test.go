package symbols

import (
	"reflect"
	"testing"

	"dockpry/prober/term"
)

var text = &Type{Name: "string", Kind: reflect.String, Size: 16}

func TestALocationThatLacksAPieceGivesNoValue(t *testing.T) {
	const register0, register3, piece = 0x50, 0x53, 0x93
	whole := placeOf(text, parseLocation([]byte{register0, piece, 8, register3, piece, 8}, nil, 0))
	if length, _ := whole.Word(8, 8); !reflect.DeepEqual(length, term.Register(3)) {
		t.Errorf("the length is %v", length)
	}
	// With one register and no pieces, nothing tells whether that holds the address or the length.
	for _, code := range [][]byte{{register3}, {register3, piece, 8}, {piece, 8, register3, piece, 8}, nil} {
		if address, missing := placeOf(text, parseLocation(code, nil, 0)).Word(0, 8); address != nil || missing != OptimisedAway {
			t.Errorf("%x gave an address", code)
		}
	}
}

func FuzzLocation(f *testing.F) {
	f.Add([]byte{0x91, 0x70, 0x93, 8, 0x90, 17, 0x93, 8})
	f.Add([]byte{3, 1, 2, 3, 4, 5, 6, 7, 8})
	f.Fuzz(func(t *testing.T, code []byte) {
		for _, piece := range placeOf(text, parseLocation(code, term.Register(7), 0)).Pieces {
			if piece.Offset+piece.Size > text.Size {
				t.Fatalf("a piece lies outside its value: %v", piece)
			}
		}
	})
}
