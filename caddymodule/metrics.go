package caddymodule

import (
	"fmt"

	"github.com/caddyserver/caddy/v2"

	"github.com/quotagate/quotagate/internal/telemetry"
)

// metrics belong to the process, so that counts survive reloads.
var metrics, errMetrics = telemetry.New()

// metricsExport is one config's part in the metrics.
type metricsExport struct {
	stopWatching func()
}

// provisionMetrics joins the config's registry, which Caddy serves at /metrics and, with `metrics { otlp }`, pushes.
func (a *App) provisionMetrics(ctx caddy.Context) error {
	if errMetrics != nil {
		return errMetrics
	}
	if err := metrics.Register(ctx.GetMetricsRegistry()); err != nil {
		return fmt.Errorf("registering metrics: %w", err)
	}
	return nil
}

// startMetrics needs the store to be open.
func (a *App) startMetrics() error {
	a.export.stopWatching = metrics.WatchReadiness(a.store.Ready)
	return nil
}

func (a *App) stopMetrics() {
	if a.export.stopWatching != nil {
		a.export.stopWatching()
	}
}
