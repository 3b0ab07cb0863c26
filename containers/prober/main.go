// The prober reads a running Go program without halting it: its stacks, its package variables, and through the
// kernel's uprobes, its values at a line. Its one argument is the socket to dial. Requests and events are framed as in
// DAP. It may end in any way at any time: it never writes to the app, and the kernel takes its probes out.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"runtime"
	"sync"

	"github.com/google/go-dap"
)

// Sampling may end its OS thread to let go of a tracee, which Go never does to the main thread.
func init() { runtime.LockOSThread() }

type request struct {
	Seq       int
	Command   string
	Arguments arguments
}

func main() {
	conn, err := net.Dial("unix", os.Args[1])
	if err != nil {
		os.Exit(1)
	}
	var sending sync.Mutex
	send := func(message map[string]any) {
		content, _ := json.Marshal(message)
		sending.Lock()
		defer sending.Unlock()
		dap.WriteBaseMessage(conn, content)
	}
	s := &server{emit: func(event string, body any) { send(map[string]any{"type": "event", "event": event, "body": body}) }}

	for reader := bufio.NewReader(conn); ; {
		var next request
		content, err := dap.ReadBaseMessage(reader)
		if err != nil || json.Unmarshal(content, &next) != nil {
			return
		}
		go func() {
			response := map[string]any{"type": "response", "request_seq": next.Seq}
			body, err := answer(s, next)
			if response["success"], response["body"] = err == nil, body; err != nil {
				response["message"] = err.Error()
			}
			send(response)
		}()
	}
}

// answer turns a panic into an error: the program's file and memory may hold anything.
func answer(s *server, next request) (body any, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the program could not be read: %v", cause)
		}
	}()
	return s.handle(next.Command, next.Arguments)
}
