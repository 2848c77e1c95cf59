package testenv

import (
	"math/rand/v2"
	"net"
	"strconv"
)

// Ports come from below the range that the kernel gives to outgoing connections, so that none of those
// can take the port of a server that is down for a restart.
const (
	firstPort = 20000
	portCount = 10000
)

// FreeAddr returns a loopback host:port on which nothing listens. No other user of this package,
// in any process, gets it before t is cleaned up.
func FreeAddr(t T) string {
	t.Helper()
	for range 1000 {
		port := firstPort + rand.IntN(portCount)
		// The claim is a UDP socket, which the kernel frees if we die. It has another number, since HTTP/3 needs this one.
		claim, err := net.ListenPacket("udp", loopback(port-portCount))
		if err != nil {
			continue
		}
		probe, err := net.Listen("tcp", loopback(port))
		if err != nil {
			_ = claim.Close()
			continue
		}
		_ = probe.Close()
		t.Cleanup(func() { _ = claim.Close() })
		return loopback(port)
	}
	t.Fatalf("no free port from %d to %d", firstPort, firstPort+portCount-1)
	return ""
}

// Port returns the port of a host:port.
func Port(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func dial(addr string) error {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return err
	}
	return conn.Close()
}
