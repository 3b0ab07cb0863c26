package value

import (
	"reflect"
	"slices"

	"dockpry/prober/kernel"
	"dockpry/prober/program"
	"dockpry/prober/symbols"
	"dockpry/prober/term"
)

// Budget bounds the work of one hit.
type Budget struct{ Bytes, Copies int }

// Plan decides, from types alone, what a probe must copy for some values to be printed later. By then the app has
// gone on, and its memory would tell something else.
type Plan struct {
	Steps   []kernel.Step
	Size    int
	Reasons *kernel.Reasons

	program *program.Program
	info    *symbols.Info
	detail  Detail
	budget  Budget
	// What is still to be followed, a queue for each wanted value, with the shallowest first.
	queues []*queue
	// Second, longer copies of texts, for what is left of the budget after that.
	longer queue
}

type queue []func()

// NewPlan takes a nil info for a program with no debug information.
func NewPlan(running *program.Program, info *symbols.Info, reasons *kernel.Reasons, detail Detail, budget Budget) *Plan {
	return &Plan{Size: kernel.HeaderSize, Reasons: reasons, program: running, info: info, detail: detail, budget: budget}
}

func (p *Plan) add(step kernel.Step) int {
	step.At = p.Size
	p.Steps = append(p.Steps, step)
	p.Size += kernel.ContentAt + (step.Capacity+7)&^7
	return step.At
}

func (p *Plan) hasRoom(capacity int) bool {
	return p.Size+kernel.ContentAt+capacity <= p.budget.Bytes && len(p.Steps) < p.budget.Copies
}

// Word keeps one number, whatever the budget.
func (p *Plan) Word(value *term.Term) int {
	return p.add(kernel.Step{Capacity: 8, Pieces: []kernel.Piece{{Size: 8, Value: value}}})
}

// Stack keeps what FollowFramePointers reads for so many callers.
func (p *Plan) Stack(in program.Function, pc uint64, callers int) {
	if slot, isOnStack := in.ReturnSlot(pc); isOnStack {
		p.add(kernel.Step{Capacity: 8, Address: term.Register(program.SP).Plus(int64(slot))})
	}
	next := term.Register(program.FP)
	for range callers {
		next = held{p.add(kernel.Step{Capacity: 16, Address: next}), 0, 16, true}.pointer(0)
	}
}

// Want adds a value. Those that are wanted first get more of the budget.
func (p *Plan) Want(place symbols.Place) *Wanted {
	wanted := &Wanted{place: place}
	step := kernel.Step{Capacity: p.capacityFor(place.Type), Address: place.Address, Fault: place.Fault}
	for _, piece := range place.Pieces {
		step.Capacity = int(place.Type.Size)
		if piece.Value != nil {
			step.Pieces = append(step.Pieces, kernel.Piece{Offset: int(piece.Offset), Size: int(piece.Size), Value: piece.Value})
		}
	}
	if whyAbsent(place) != "" || !p.hasRoom(step.Capacity) {
		return wanted
	}
	wanted.at, wanted.isPlanned = p.add(step), true
	pending := &queue{}
	p.queues = append(p.queues, pending)
	follower{p, pending}.value(place.Type, held{wanted.at, 0, step.Capacity, place.Address != nil}, 0)
	return wanted
}

// Follow spends the budget on what the values wanted so far point to, on each in turn.
func (p *Plan) Follow(share float64) {
	whole := p.budget
	p.budget = Budget{int(share * float64(whole.Bytes)), int(share * float64(whole.Copies))}
	defer func() { p.budget = whole }()
	for len(p.queues) > 0 && p.hasRoom(8) {
		for _, pending := range p.queues {
			if len(*pending) > 0 {
				next := (*pending)[0]
				*pending = (*pending)[1:]
				next()
			}
		}
		p.queues = slices.DeleteFunc(p.queues, func(pending *queue) bool { return len(*pending) == 0 })
	}
	for ; len(p.longer) > 0; p.longer = p.longer[1:] {
		p.longer[0]()
	}
}

// capacityFor leaves out what could not be printed anyway.
func (p *Plan) capacityFor(of *symbols.Type) int { return int(min(of.Size, int64(2*p.detail.Size))) }

// held is a value inside a step's content, of which so many bytes may have been copied.
type held struct {
	step, offset, capacity int
	isCopy                 bool
}

func (h held) plus(offset int64) held {
	return held{h.step, h.offset + int(min(offset, int64(h.capacity))), h.capacity, h.isCopy}
}

func (h held) has(size int) bool { return h.offset+size <= h.capacity }

func (h held) word(offset int) *term.Term {
	return term.Stored(h.step + kernel.ContentAt + h.offset + offset)
}

// pointer is 0 where the word was not copied.
func (h held) pointer(offset int) *term.Term {
	if !h.isCopy {
		return h.word(offset)
	}
	isShort := term.Binary(term.Less, term.Stored(h.step+kernel.LengthAt), term.Constant(uint64(h.offset+offset+8)))
	return term.Choice(isShort, term.Constant(0), h.word(offset))
}

// follower queues the copies for one wanted value.
type follower struct {
	*Plan
	pending *queue
}

// copy leaves the length nil for a whole capacity.
func (f follower) copy(address, length *term.Term, capacity int, then func(held)) {
	*f.pending = append(*f.pending, func() {
		if capacity <= 0 || !f.hasRoom(capacity) {
			return
		}
		copied := held{f.add(kernel.Step{Capacity: capacity, Address: address, Length: length}), 0, capacity, true}
		if then != nil {
			then(copied)
		}
	})
}

// items is how many elements of a list have their own pointers followed.
func (f follower) items(level int) int {
	if level > 0 {
		return min(max(2, f.detail.Size/100), 4)
	}
	return max(2, f.detail.Size/50)
}

// textSize doesn't grow with the size for a nested text, or a larger size would leave room for fewer of them.
func (f follower) textSize(level int) int {
	if level > 0 {
		return min(f.detail.Size, 128)
	}
	return f.detail.Size
}

func (f follower) text(address, length *term.Term, level int) {
	f.copy(address, length, f.textSize(level), func(held) {
		if short := f.textSize(level); short < f.detail.Size {
			isCut := term.Binary(term.Less, term.Constant(uint64(short)), length)
			follower{f.Plan, &f.longer}.copy(term.Choice(isCut, address, term.Constant(0)), length, f.detail.Size, nil)
		}
	})
}

func (f follower) value(of *symbols.Type, at held, level int) {
	isOpen := level < f.detail.Depth
	switch {
	case !at.has(8) || of.IsErased() || of.Name == "time.Time":
	case of.Kind == reflect.Struct && isOpen:
		for _, field := range of.Fields {
			f.value(field.Type(), at.plus(field.Offset), level+1)
		}
	case of.Kind == reflect.Array && isOpen:
		f.elements(of.Element(), at, int(min(of.Count, int64(f.items(level)))), level)
	case of.Kind == reflect.Pointer && isOpen:
		if kind := of.Element().Kind; kind == reflect.Pointer || kind == reflect.Interface {
			level++
		}
		f.copy(at.pointer(0), nil, f.capacityFor(of.Element()), func(inner held) { f.value(of.Element(), inner, level) })
	case of.Kind == reflect.Func:
		f.copy(at.pointer(0), nil, 8, nil)
	case of.Kind == reflect.Chan:
		f.copy(at.pointer(0), nil, 16, nil)
	case of.Kind == reflect.Map:
		f.entries(of, at, level)
	case !at.has(16):
	case of.Kind == reflect.String:
		f.text(at.pointer(0), at.word(8), level)
	case of.Kind == reflect.Slice && (isOpen || of.Element().Kind == reflect.Uint8):
		f.slice(of.Element(), at, level)
	case of.Kind == reflect.Interface:
		effort := max(0, 1-level)
		if of.Name == "error" {
			effort++
		}
		f.unknown(at.pointer(8), effort)
	}
}

// elements goes on to each only after its turn in the queue, so that every list's first comes before any's second.
func (f follower) elements(of *symbols.Type, at held, count, level int) {
	if count > 0 {
		f.value(of, at, level+1)
		*f.pending = append(*f.pending, func() { f.elements(of, at.plus(of.Size), count-1, level) })
	}
}

func (f follower) slice(of *symbols.Type, at held, level int) {
	count := f.items(level)
	if of.Size == 1 {
		f.text(at.pointer(0), at.word(8), level)
		return
	}
	if of.IsInteger() || of.IsFloat() {
		count = f.textSize(level) / 4
	}
	capacity := min(count*f.capacityFor(of), 4*f.detail.Size)
	length := term.Binary(term.Multiply, at.word(8), term.Constant(uint64(of.Size)))
	f.copy(at.pointer(0), length, capacity, func(inner held) { f.elements(of, inner, min(count, f.items(level)), level) })
}

// unknown copies for an interface, whose type is known only afterwards. It takes the start of the value, and whatever
// looks like a string in that. For an error it also goes where the standard library's have the error that they wrap.
// A wrong guess is harmless: bytes are only ever looked up by the address that they came from.
func (f follower) unknown(address *term.Term, effort int) {
	const start, longest = 96, 1 << 24
	// In words: where errors.New, fmt.Errorf, fs.PathError, url.Error and net.OpError keep their parts.
	texts := [][]int{{0}, {0, 2}, {0, 2, 1, 4}}[effort]
	wrapped := [][]int{nil, {3, 5}, {1, 3, 5, 9}}[effort]
	f.copy(address, nil, start, func(inner held) {
		for index, word := range texts {
			length := inner.word(8*word + 8)
			isText := term.Binary(term.Less, length, term.Constant(longest))
			f.text(term.Choice(isText, inner.pointer(8*word), term.Constant(0)), length, 3-effort+index)
		}
		for _, word := range wrapped {
			f.unknown(inner.pointer(8*word), effort-1)
		}
	})
}

// entries copies a small map whole, and the first groups of a larger one.
func (f follower) entries(of *symbols.Type, at held, level int) {
	layout := LayoutOf(of)
	if layout == nil || level >= f.detail.Depth {
		f.copy(at.pointer(0), nil, 8, nil)
		return
	}
	size, count := int(min(layout.group.Size, 1<<20)), min(max(2, f.detail.Size/300), 6)
	groups := func(address, number *term.Term) {
		length := term.Binary(term.Multiply, number, term.Constant(uint64(size)))
		f.copy(address, length, count*size, func(inner held) {
			for slot := range count * slotsInGroup {
				group := inner.plus(int64(slot / slotsInGroup * size))
				f.value(layout.Key, group.plus(layout.keys.at(slot%slotsInGroup)), level+2)
				f.value(layout.Element, group.plus(layout.elements.at(slot%slotsInGroup)), level+1)
			}
		})
	}
	f.copy(at.pointer(0), nil, int(min(layout.header.Size, 256))+8, func(header held) {
		offset := func(name string) int { return int(field(layout.header, name).Offset) }
		if !layout.isSwiss {
			groups(header.pointer(offset("buckets")), term.Binary(term.ShiftLeft, term.Constant(1), header.word(offset("B")).Narrowed(1, false)))
			return
		}
		// A small map has one group where a large one has its directory of tables.
		isLarge, directory := header.word(offset("dirLen")), header.pointer(offset("dirPtr"))
		f.copy(term.Choice(isLarge, directory, term.Constant(0)), nil, 8, func(first held) {
			f.copy(first.pointer(0), nil, int(min(layout.groupsAt, 256))+16, func(table held) {
				number := term.Choice(isLarge, table.word(int(layout.groupsAt)+8).Plus(1), term.Constant(1))
				groups(term.Choice(isLarge, table.pointer(int(layout.groupsAt)), directory), number)
			})
		})
	})
}
