package testenv

import (
	"fmt"
	"strings"
)

// Config is the parts of a Caddyfile with one site, on the gateway's own address.
type Config struct {
	// Options are global options other than quotagate's.
	Options string
	// App is the inside of the global quotagate block. Unless it sets store_timeout, that is long enough for any machine.
	App string
	// Site is the inside of the site block.
	Site string
}

// LogFilter keeps credentials out of a logger.
const LogFilter = `format filter {
	request>headers>X-Api-Key delete
	request>headers>X-Chatworktoken delete
}`

// Caddyfile puts the parts together.
func (c Config) Caddyfile() string {
	if !strings.Contains(c.App, "store_timeout") {
		c.App += "\nstore_timeout 20s"
	}
	if !strings.Contains(c.Options, "log default") {
		c.Options += "\nlog default {\n" + LogFilter + "\n}"
	}
	return fmt.Sprintf(`{
default_bind 127.0.0.1
persist_config off
%s
quotagate {
%s
}
}

http://:{$GATEWAY_PORT} {
%s
}
`, c.Options, c.App, c.Site)
}
