// Command quotagate is Caddy with its standard modules and the quotagate plugin.
package main

import (
	_ "time/tzdata" // time_zone must work on machines without zone files

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"

	_ "github.com/quotagate/quotagate/caddymodule"
	"github.com/quotagate/quotagate/internal/tuning"
)

func main() {
	caddy.CustomBinaryName = "quotagate"
	caddy.CustomLongDescription = `quotagate is an API gateway that authenticates, limits and meters each request.
It is Caddy with a plugin, so it has all of Caddy's commands too.

To see it work, with no other files:

	quotagate demo

To serve your own APIs:

	quotagate run --config Caddyfile`
	tuning.Apply()
	caddycmd.Main()
}
