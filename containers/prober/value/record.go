package value

import (
	"encoding/binary"

	"dockpry/prober/kernel"
	"dockpry/prober/symbols"
)

// Record is what a probe copied at one hit. As memory it holds that, and the program's constants.
type Record struct {
	plan    *Plan
	content []byte
}

// Open takes the bytes that the kernel wrote by this plan.
func (p *Plan) Open(content []byte) Record { return Record{p, content} }

func (r Record) word(at int) uint64 { return binary.LittleEndian.Uint64(r.content[at:]) }

// Word gives what Plan.Word asked for.
func (r Record) Word(at int) uint64 {
	if r.word(at+kernel.FailureAt) != 0 {
		return 0
	}
	return r.word(at + kernel.ContentAt)
}

func (r Record) Read(address uint64, size int) (best []byte) {
	for _, step := range r.plan.Steps {
		if step.Address == nil {
			continue
		}
		length := min(r.word(step.At+kernel.LengthAt), uint64(step.Capacity))
		if offset := address - r.word(step.At+kernel.AddressAt); offset < length && length-offset > uint64(len(best)) {
			best = r.content[step.At+kernel.ContentAt:][offset:length]
		}
		if len(best) >= size {
			return best[:size]
		}
	}
	if constant := r.plan.program.ReadConstant(address, size); len(constant) > len(best) {
		return constant
	}
	return best
}

// Show prints one of the values that the plan was made for.
func (r Record) Show(wanted *Wanted) string {
	place := wanted.place
	if reason := whyAbsent(place); reason != "" {
		return Unreadable(reason)
	}
	if !wanted.isPlanned {
		return notCaptured
	}
	if failure := r.word(wanted.at + kernel.FailureAt); failure != 0 {
		return "<" + r.plan.Reasons.Text(failure) + ">"
	}
	memory, address := assembled{r, place.Pieces, r.content[wanted.at+kernel.ContentAt:]}, uint64(madeUp)
	if place.Address != nil {
		address = r.word(wanted.at + kernel.AddressAt)
	}
	return show(place.Type, address, memory, r.plan.info, r.plan.detail)
}

// IsSet reports whether the first word of a wanted value is known, and is not 0.
func (r Record) IsSet(wanted *Wanted) bool {
	first, _ := wanted.place.Word(0, 8)
	return wanted.isPlanned && first != nil && r.Word(wanted.at) != 0
}

// Wanted is a value that a plan copies.
type Wanted struct {
	place symbols.Place
	at    int
	// It is false if the record had no room left.
	isPlanned bool
}

// Content is the record's bytes.
func (r Record) Content() []byte { return r.content }
