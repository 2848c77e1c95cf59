package caddymodule

import (
	"io"
	"net/http"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

func init() {
	caddy.RegisterModule(new(ReadyHandler))
	httpcaddyfile.RegisterHandlerDirective("quotagate_ready", parseReady)
	// It comes first, so that the API's gate and routes never see the load balancer's path.
	httpcaddyfile.RegisterDirectiveOrder("quotagate_ready", httpcaddyfile.Before, "basic_auth")
}

// ReadyHandler tells a load balancer whether this gateway can decide requests: 200 or 503. It never waits for the store.
type ReadyHandler struct{ app *App }

// CaddyModule returns the Caddy module information.
func (*ReadyHandler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.quotagate_ready", New: func() caddy.Module { return new(ReadyHandler) }}
}

// parseReady reads
//
//	quotagate_ready [MATCHER]
func parseReady(h httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
	if h.Next(); h.NextArg() || h.NextBlock(0) {
		return nil, at(place(h.Dispenser), usageError("quotagate_ready", "[MATCHER]"))
	}
	return new(ReadyHandler), nil
}

// Provision implements caddy.Provisioner.
func (h *ReadyHandler) Provision(ctx caddy.Context) (err error) {
	h.app, err = appOf(ctx)
	return err
}

// ServeHTTP implements caddyhttp.MiddlewareHandler.
func (h *ReadyHandler) ServeHTTP(w http.ResponseWriter, _ *http.Request, _ caddyhttp.Handler) error {
	status, text := http.StatusOK, "ready\n"
	if services, err := h.app.services(); err != nil || services.Store.Ready() != nil {
		status, text = http.StatusServiceUnavailable, "the store is unavailable\n"
		w.Header().Set("Retry-After", "1")
	}
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, err := io.WriteString(w, text)
	return err
}

var _ caddyhttp.MiddlewareHandler = (*ReadyHandler)(nil)
