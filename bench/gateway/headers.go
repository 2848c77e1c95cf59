package main

import (
	"maps"
	"net/http"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

func init() {
	caddy.RegisterModule(HeadersAlone{})
	httpcaddyfile.RegisterHandlerDirective("headers_alone", func(httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
		return HeadersAlone{}, nil
	})
	httpcaddyfile.RegisterDirectiveOrder("headers_alone", httpcaddyfile.After, "forward_auth")
}

// HeadersAlone sets constant headers like quotagate's, and meters nothing. No gateway that sends them can be faster.
type HeadersAlone struct{}

var (
	requestID = []string{"req_06317c8822419c45234928f51d1cc82c"}
	toBackend = http.Header{
		"Tascha-Caller-User": {"user-500"}, "Tascha-Caller-Organization": {"org-50"}, "Tascha-Caller-Key": {"key_23mhijwgtbrmib5k4bum"},
		"Tascha-Caller-Actor": {"app"}, "Tascha-Caller-Scopes": {"messages:read messages:write"}, "Tascha-Caller-Mode": {"live"},
		"X-Request-Id": requestID,
	}
	toClient = http.Header{
		"Ratelimit-Limit": {"100000000"}, "Ratelimit-Remaining": {"99999000"}, "Ratelimit-Reset": {"3500"},
		"Ratelimit-Policy": {"100000000;w=3600"}, "Tascha-Ratelimit-Scope": {"organization"},
		"Tascha-Api-Units-Limit": {"1000000000000"}, "Tascha-Api-Units-Used": {"1000"}, "Tascha-Api-Units-Remaining": {"999999999000"},
		"Tascha-Api-Units-Cost": {"1"}, "Tascha-Api-Units-Reset": {"2027-01-01T00:00:00Z"}, "X-Request-Id": requestID,
	}
)

// CaddyModule returns the Caddy module information.
func (HeadersAlone) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.headers_alone", New: func() caddy.Module { return new(HeadersAlone) }}
}

func (HeadersAlone) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	delete(r.Header, "X-Api-Key")
	maps.Copy(r.Header, toBackend)
	maps.Copy(w.Header(), toClient)
	return next.ServeHTTP(w, r)
}
