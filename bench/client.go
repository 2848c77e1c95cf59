package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"time"

	"github.com/quotagate/quotagate/internal/testenv"
)

// conn is a client that does not parse the answers. It shares the cores with what it times, and must leave them free.
type conn struct {
	net.Conn
	buffer [4096]byte
}

func (b *bench) dial(r *rig, length time.Duration) *conn {
	c, err := net.Dial("tcp", r.addr)
	b.must(err, r.name)
	b.must(c.SetDeadline(time.Now().Add(length+testenv.Patience)), r.name)
	return &conn{Conn: c}
}

// exchange sends a request, and reads the backend's whole answer.
func (c *conn) exchange(request []byte) error {
	_, err := c.Write(request)
	for answer := c.buffer[:0]; err == nil && !bytes.HasSuffix(answer, []byte(answerBody)); {
		var n int
		n, err = c.Read(answer[len(answer):cap(answer)])
		if answer = answer[:len(answer)+n]; err == nil && !bytes.HasPrefix(answer, []byte("HTTP/1.1 200")) {
			err = fmt.Errorf("the answer is %.300q", answer)
		}
	}
	return err
}

// pool is vegeta's transport. A request that finds all connections busy waits, and the wait is part of its latency.
type pool struct {
	traffic traffic
	idle    chan *conn
}

func (b *bench) dialPool(r *rig, length time.Duration) *pool {
	p := &pool{r.traffic, make(chan *conn, connections)}
	for range connections {
		p.idle <- b.dial(r, length)
	}
	return p
}

func (p *pool) RoundTrip(*http.Request) (*http.Response, error) {
	c := <-p.idle
	defer func() { p.idle <- c }()
	if err := c.exchange(p.traffic.request(rand.N(p.traffic.keys))); err != nil {
		return nil, err
	}
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
}

func (p *pool) close() {
	for range connections {
		_ = (<-p.idle).Close()
	}
}
