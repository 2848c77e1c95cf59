package main

import (
	"fmt"
	"net"
	"strconv"
)

type demoPorts struct {
	// apis are in the order of demoAPIs.
	apis           []int
	console, admin int
}

// findPorts checks that the ports are free. Caddy would not notice another Caddy on one: it shares its ports.
func findPorts(first, admin int) (ports demoPorts, err error) {
	var held []net.Listener
	defer func() {
		for _, listener := range held {
			_ = listener.Close()
		}
	}()
	try := func(port int, flag string) (int, error) {
		listener, err := net.Listen("tcp", loopback(port))
		if err != nil {
			return 0, fmt.Errorf("cannot use port %d (%w): stop what is there, or choose another with %s (0 takes any free one)", port, err, flag)
		}
		held = append(held, listener)
		return listener.Addr().(*net.TCPAddr).Port, nil
	}

	sites := make([]int, len(demoAPIs)+1)
	for i := range sites {
		if first != 0 {
			sites[i] = first + i
		}
		if sites[i], err = try(sites[i], "--port"); err != nil {
			return ports, err
		}
	}
	ports.apis, ports.console = sites[:len(demoAPIs)], sites[len(demoAPIs)]
	ports.admin, err = try(admin, "--admin-port")
	return ports, err
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }
