package testenv

import (
	"bufio"
	"fmt"
	"net/netip"
	"os"
	"strings"
)

// oneListener fails while two sockets listen on an IPv4 address's port. Only Linux tells; elsewhere it passes.
func oneListener(addr string) error {
	table, err := os.Open("/proc/net/tcp")
	if err != nil {
		return nil
	}
	defer table.Close()
	const local, state, listening = 1, 3, "0A"
	port, n := fmt.Sprintf(":%04X", netip.MustParseAddrPort(addr).Port()), 0
	lines := bufio.NewScanner(table)
	lines.Scan() // the heading
	for lines.Scan() {
		fields := strings.Fields(lines.Text())
		if fields[state] != listening {
			break // listeners come first, and the rest can be very long
		}
		if strings.HasSuffix(fields[local], port) {
			n++
		}
	}
	if n > 1 {
		return fmt.Errorf("%d sockets listen on %s", n, addr)
	}
	return lines.Err()
}
