// Package link carries requests, events and many byte streams over one pair of pipes.
//
// A frame is a big-endian uint32 length, a uint32 stream id and the payload. Stream 0 holds one
// line of JSON and then an optional binary body. An empty frame closes its stream; on stream 0 it
// is the heartbeat.
package link

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

const maxFrame = 128 << 20

// Handler answers one request. A []byte result travels as the body.
type Handler func(header, body []byte) (any, error)

// Failure is an error with a code that the service acts on.
type Failure struct{ Code, Message string }

func (f *Failure) Error() string { return f.Message }

// Fail makes a Failure.
func Fail(code, format string, args ...any) error {
	return &Failure{code, fmt.Sprintf(format, args...)}
}

// Typed decodes a request's JSON for handle.
func Typed[T any](handle func(T, []byte) (any, error)) Handler {
	return func(header, body []byte) (any, error) {
		var arguments T
		if err := json.Unmarshal(header, &arguments); err != nil {
			return nil, err
		}
		return handle(arguments, body)
	}
}

// Link is the connection to the service.
type Link struct {
	in      io.Reader
	out     io.Writer
	writing sync.Mutex

	mu      sync.Mutex
	streams map[uint32]*stream
	lastID  uint32
	closed  bool
}

// New returns a link that is not yet being read.
func New(in io.Reader, out io.Writer) *Link {
	return &Link{in: in, out: out, streams: map[uint32]*stream{}}
}

// Serve answers requests until the input ends or is silent for too long, then signals the channel.
func (l *Link) Serve(handlers map[string]Handler, silence time.Duration) <-chan struct{} {
	done := make(chan struct{}, 2)
	watchdog := time.AfterFunc(silence, func() { done <- struct{}{} })
	in := readerFunc(func(p []byte) (int, error) {
		watchdog.Reset(silence)
		return l.in.Read(p)
	})
	go func() {
		for {
			id, payload, err := readFrame(in)
			switch {
			case err != nil:
				done <- struct{}{}
				return
			case id != 0:
				l.deliver(id, payload)
			case len(payload) > 0:
				go l.answer(handlers, payload)
			}
		}
	}()
	return done
}

// Event tells the service something that it didn't ask for.
func (l *Link) Event(name string, data any) {
	l.control(map[string]any{"event": name, "data": data}, nil)
}

func (l *Link) answer(handlers map[string]Handler, payload []byte) {
	header, body, _ := bytes.Cut(payload, []byte{'\n'})
	var request struct {
		ID int
		Op string
	}
	if json.Unmarshal(header, &request) != nil {
		return
	}
	result, err := call(handlers[request.Op], header, body)
	if err != nil {
		failure := &Failure{"failed", err.Error()}
		errors.As(err, &failure)
		l.control(map[string]any{"id": request.ID, "code": failure.Code, "error": failure.Message}, nil)
	} else if content, ok := result.([]byte); ok {
		l.control(map[string]any{"id": request.ID}, content)
	} else {
		l.control(map[string]any{"id": request.ID, "data": result}, nil)
	}
}

// call turns a panic into an error: the ELF parsers read files that anyone may have written.
func call(handle Handler, header, body []byte) (result any, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	if handle == nil {
		return nil, errors.New("unknown request")
	}
	return handle(header, body)
}

func (l *Link) control(header any, body []byte) {
	line, _ := json.Marshal(header)
	l.write(0, append(append(line, '\n'), body...))
}

// write ignores errors: a broken pipe also ends the input, which Serve reports.
func (l *Link) write(id uint32, payload []byte) {
	frame := binary.BigEndian.AppendUint32(make([]byte, 0, 8+len(payload)), uint32(len(payload)))
	frame = append(binary.BigEndian.AppendUint32(frame, id), payload...)
	l.writing.Lock()
	defer l.writing.Unlock()
	l.out.Write(frame)
}

func readFrame(in io.Reader) (id uint32, payload []byte, err error) {
	var head [8]byte
	if _, err = io.ReadFull(in, head[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(head[:4])
	if size > maxFrame {
		return 0, nil, fmt.Errorf("a frame of %d bytes is over the limit", size)
	}
	payload = make([]byte, size)
	_, err = io.ReadFull(in, payload)
	return binary.BigEndian.Uint32(head[4:]), payload, err
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
