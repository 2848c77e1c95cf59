// Package tuning sets up the Go runtime of the quotagate binary. A Caddy built with the plugin is left as it is.
package tuning

import (
	"os"
	"runtime/debug"
)

// gcPercent trades memory for time: Caddy's proxy leaves 16 KB of garbage for each request, and each collection
// walks all cached keys.
const gcPercent = 200

// Apply sets the defaults that the environment does not override.
func Apply() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
}
