package kernel

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"testing"
	"unsafe"

	"dockpry/prober/program"
	"dockpry/prober/term"
)

var numbers = []uint64{0, 1, 2, 7, 63, 255, 1 << 31, 1 << 32, 1 << 63, math.MaxInt64, math.MaxUint64, math.MaxUint64 - 6}

// randomTerm loads its numbers, so that none is worked out in advance.
func randomTerm(random *rand.Rand, depth int) *term.Term {
	next := func() *term.Term { return randomTerm(random, depth-1) }
	switch roll := random.IntN(40); {
	case roll == 0:
		return term.Failure("it was meant to fail")
	case roll == 1:
		return term.Load(term.Constant(8), 8, "it is nil")
	case depth == 0 || roll < 6:
		return term.Load(term.Constant(uint64(uintptr(unsafe.Pointer(&numbers[random.IntN(len(numbers))])))), 1+random.Int64N(8), "")
	case roll < 9:
		return term.Constant(numbers[random.IntN(len(numbers))])
	case roll < 13:
		return term.Choice(next(), next(), next())
	}
	op := term.Add + term.Op(random.IntN(int(term.SignedLess-term.Add)+1))
	if op >= term.ShiftLeft && op <= term.SignedShiftRight {
		return term.Binary(op, next(), term.Constant(random.Uint64N(64)))
	}
	return term.Binary(op, next(), next())
}

func TestTheKernelWorksTermsOutAsWeDo(t *testing.T) {
	k, err := Open()
	if err != nil {
		t.Fatalf("this test needs root on Linux 6.0 or later: %v", err)
	}
	self, _ := program.Open(os.Getpid())
	random := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		hook := &Hook{Address: uint64(reflect.ValueOf(tried).Pointer()), Size: HeaderSize, Reasons: &Reasons{}}
		for range 50 {
			hook.Steps = append(hook.Steps, Step{At: hook.Size, Capacity: 8, Pieces: []Piece{{Size: 8, Value: randomTerm(random, 3)}}})
			hook.Size += ContentAt + 8
		}
		probe, _ := k.NewProbe(self)
		var record []byte
		if err := probe.Add(hook, func(content []byte) { record = append(record, content...) }); err != nil {
			t.Fatal(err)
		}
		tried(new(uint64))
		probe.Close()
		for _, step := range hook.Steps {
			want, err := step.Pieces[0].Value.Evaluate(self)
			got, failure := binary.LittleEndian.Uint64(record[step.At+ContentAt:]), binary.LittleEndian.Uint64(record[step.At+FailureAt:])
			if err != nil && hook.Reasons.Text(failure) != err.Error() || err == nil && (failure != 0 || got != want) {
				t.Fatalf("the kernel gave %d with failure %d, and we %d with %v", got, failure, want, err)
			}
		}
	}
}
