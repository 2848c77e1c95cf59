// Package quotagate holds the example configuration for the demo. The Caddy plugin is the package caddymodule.
package quotagate

import _ "embed"

// ExampleCaddyfile is Caddyfile.example.
//
//go:embed Caddyfile.example
var ExampleCaddyfile []byte
