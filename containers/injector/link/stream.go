package link

import "net"

// A peer that is this many frames behind has stopped reading, and is cut off so the rest go on.
const backlog = 4096

type stream struct {
	conn    net.Conn
	pending chan []byte
}

// Relay carries conn over the link. announce runs before any of its bytes are sent.
func (l *Link) Relay(conn net.Conn, announce func(id uint32)) {
	s := &stream{conn, make(chan []byte, backlog)}
	l.mu.Lock()
	if l.closed {
		l.mu.Unlock()
		conn.Close()
		return
	}
	l.lastID++
	id := l.lastID
	l.streams[id] = s
	l.mu.Unlock()

	announce(id)
	go func() {
		for payload := range s.pending {
			conn.Write(payload)
		}
		conn.Close()
	}()
	go func() {
		buffer := make([]byte, 32<<10)
		for {
			n, err := conn.Read(buffer)
			if err != nil {
				break
			}
			l.write(id, buffer[:n])
		}
		l.deliver(id, nil)
		l.write(id, nil)
	}()
}

func (l *Link) deliver(id uint32, payload []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.streams[id]
	if s == nil {
		return
	}
	if len(payload) > 0 {
		select {
		case s.pending <- payload:
			return
		default:
			s.conn.Close()
		}
	}
	close(s.pending)
	delete(l.streams, id)
}

// CloseStreams ends every stream, now and later, without waiting for the service.
func (l *Link) CloseStreams() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	for _, s := range l.streams {
		s.conn.Close()
	}
}
