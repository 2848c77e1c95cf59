package main

import (
	"bytes"
	"io"
	"net"
	"time"
)

// maxDelayed bounds the reads of one connection that wait for their time.
const maxDelayed = 1024

// startDelay returns the address of a proxy that holds each of target's replies back by at least delay.
// Replies wait side by side, as on a long wire.
func (b *bench) startDelay(target string, delay time.Duration) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	b.must(err, "start the delaying proxy")
	b.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(client, target, delay)
		}
	}()
	return listener.Addr().String()
}

func relay(client net.Conn, target string, delay time.Duration) {
	defer client.Close()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	type reply struct {
		due  time.Time
		data []byte
	}
	replies := make(chan reply, maxDelayed)
	go func() {
		defer close(replies)
		for buffer := make([]byte, 64<<10); ; {
			n, err := server.Read(buffer)
			if err != nil {
				return
			}
			replies <- reply{time.Now().Add(delay), bytes.Clone(buffer[:n])}
		}
	}()
	for r := range replies {
		time.Sleep(time.Until(r.due))
		_, _ = client.Write(r.data) // a client that has gone ends the copy above, and so this loop
	}
}
