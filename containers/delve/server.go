package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-delve/delve/service/dap"
	"github.com/go-delve/delve/service/debugger"
	protocol "github.com/google/go-dap"
)

// server is the connection to the service as Delve sees it. Delve gets one request at a time, and asks
// for the next only when it has dealt with the last. So we can act just before each.
type server struct {
	net.Conn
	session  *dap.Session
	requests chan []byte
	// What Delve has not read yet of the present request.
	current bytes.Buffer
	// What Delve has written so far of its next message.
	written bytes.Buffer
	// The request that Delve was given last.
	asked atomic.Pointer[request]
	// The attach request, if Delve is to have it again.
	again       []byte
	attachTries int
	signals     signalKeeper
	// The function that the last step began in.
	steppedFrom string
	// The pid that Delve was asked to attach to.
	target  atomic.Int64
	shrunk  sync.Once
	leaving sync.Mutex
}

// request holds the fields that we look at, of any request.
type request struct {
	Seq       int
	Command   string
	Arguments struct {
		ProcessID          int64
		Expression         string
		ThreadID           int64
		FrameID            int
		Context            string
		VariablesReference int
		Filter             string
		Start, Count       int
		// Ours: the bytes to load of each string, at any depth.
		StringLength int
	}
	message []byte
}

func newServer(conn net.Conn) *server {
	return &server{Conn: conn, requests: make(chan []byte, 1024)}
}

func (s *server) attached() *debugger.Debugger {
	return (*debugger.Debugger)(field(s.session, "debugger").UnsafePointer())
}

// receive returns when the connection has ended, even while Delve is busy.
func (s *server) receive() {
	defer close(s.requests)
	for reader := bufio.NewReader(s.Conn); ; {
		message, err := protocol.ReadBaseMessage(reader)
		if err != nil {
			return
		}
		s.requests <- message
	}
}

func (s *server) Read(buffer []byte) (int, error) {
	for s.current.Len() == 0 {
		separate.withdraw()
		message, open := s.nextMessage()
		if !open {
			return 0, io.EOF
		}
		next := request{message: message}
		json.Unmarshal(message, &next)
		if next.Command == "dockpryReturned" {
			s.answer(next, map[string]any{"results": returned(s.attached(), next.Arguments.ThreadID, s.steppedFrom)})
			continue
		}
		if !s.canAttach(next) {
			continue
		}
		s.before(next)
		s.asked.Store(&next)
		protocol.WriteBaseMessage(&s.current, message)
	}
	return s.current.Read(buffer)
}

func (s *server) nextMessage() (message []byte, open bool) {
	if message, s.again = s.again, nil; message != nil {
		return message, true
	}
	message, open = <-s.requests
	return message, open
}

// Write gets a message's header and its content apart, and one message at a time.
func (s *server) Write(part []byte) (int, error) {
	s.written.Write(part)
	message, err := protocol.ReadBaseMessage(bufio.NewReader(bytes.NewReader(s.written.Bytes())))
	if err != nil {
		return len(part), nil
	}
	s.written = bytes.Buffer{}
	if message = s.after(message); message != nil {
		err = protocol.WriteBaseMessage(s.Conn, message)
	}
	return len(part), err
}

// after gives what to send in place of a message of Delve's, if anything.
func (s *server) after(message []byte) []byte {
	asked := s.asked.Load()
	if asked == nil || !slices.Contains([]string{"attach", "variables", "evaluate"}, asked.Command) {
		return message
	}
	var response protocol.ErrorResponse
	json.Unmarshal(message, &response)
	switch pid := int(s.target.Load()); {
	case response.Type != "response" || response.RequestSeq != asked.Seq:
	case asked.Command != "attach":
		if response.Success {
			return s.reprint(*asked, message)
		}
	case response.Success:
		takeOver(s)
	case s.attachTries < maxAttachTries && response.Body.Error != nil && lostRace(pid, response.Body.Error.Format):
		s.attachTries++
		s.again = asked.message
		return nil
	}
	return message
}

// answer replies to a request of our own, which Delve never sees.
func (s *server) answer(to request, body any) {
	s.reply(to, map[string]any{"success": true, "body": body})
}

func (s *server) reply(to request, fields map[string]any) {
	fields["seq"], fields["type"], fields["request_seq"], fields["command"] = 0, "response", to.Seq, to.Command
	message, _ := json.Marshal(fields)
	sending := (*sync.Mutex)(field(s.session, "sendingMu").Addr().UnsafePointer())
	sending.Lock()
	defer sending.Unlock()
	protocol.WriteBaseMessage(s.Conn, message)
}

var usualStringLength = dap.DefaultLoadConfig.MaxStringLen

func (s *server) before(next request) {
	dap.DefaultLoadConfig.MaxStringLen = max(usualStringLength, next.Arguments.StringLength)
	switch next.Command {
	case "attach":
		s.target.Store(next.Arguments.ProcessID)
	case "configurationDone":
		s.shrunk.Do(func() { go shrink() })
	case "next", "stepIn", "stepOut":
		s.steppedFrom = functionOf(s.attached(), next.Arguments.ThreadID)
		fallthrough
	case "continue":
		s.signals.beforeResuming(s.attached())
	case "evaluate":
		if strings.HasPrefix(strings.TrimSpace(next.Arguments.Expression), "call ") {
			s.signals.beforeResuming(s.attached())
		}
	}
}
