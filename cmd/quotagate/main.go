// Command quotagate is Caddy with its standard modules and the quotagate plugin.
package main

import (
	_ "time/tzdata" // time_zone must work on machines without zone files

	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"
)

func main() {
	caddycmd.Main()
}
