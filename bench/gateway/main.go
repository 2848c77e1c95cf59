// Command gateway is the quotagate binary with the handlers to compare with added, so that one binary serves every scenario.
package main

import (
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"

	_ "github.com/quotagate/quotagate/caddymodule"
	"github.com/quotagate/quotagate/internal/tuning"
)

func main() {
	tuning.Apply()
	caddycmd.Main()
}
