package telemetry

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/meter"
)

func newMetrics(t testing.TB) *Metrics {
	m, err := New()
	require.NoError(t, err)
	return m
}

// scrape returns the metrics as text, from a new registry such as each config has.
func scrape(t *testing.T, m *Metrics) string {
	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, m.Register(registry))
	w := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(w, httptest.NewRequest("GET", "/metrics", nil))
	require.Equal(t, http.StatusOK, w.Code, w.Body.String())
	return w.Body.String()
}

func TestEveryCountHasItsMetric(t *testing.T) {
	m := newMetrics(t)
	s := m.Series("chat", "GET /rooms")
	s.Verdict(Admitted)
	s.Verdict(Usage)
	s.Units(3)
	s.Refusal(Reason(meter.ScopeAPIKey), false)
	s.Refusal(ReasonUnits, true)
	s.NearLimit(Reason(meter.ScopeEndpoint))
	m.Cache("key").Hit()
	m.Cache("key").Hit()
	m.Cache("key").Miss()
	m.RoundTrip("admit", 5, 2*time.Millisecond, nil)
	m.RoundTrip("settle", 9, time.Second, errors.New("timeout"))
	m.Event(meter.EventDropped, 4)

	text := scrape(t, m)
	assert.Subset(t, strings.Split(text, "\n"), []string{
		`quotagate_requests_total{api="chat",operation="GET /rooms",verdict="admitted"} 1`,
		`quotagate_requests_total{api="chat",operation="GET /rooms",verdict="usage"} 1`,
		`quotagate_units_total{api="chat",operation="GET /rooms"} 3`,
		`quotagate_refusals_total{api="chat",operation="GET /rooms",reason="api_key"} 1`,
		`quotagate_shadow_refusals_total{api="chat",operation="GET /rooms",reason="units"} 1`,
		`quotagate_near_limit_total{api="chat",operation="GET /rooms",reason="endpoint"} 1`,
		`quotagate_cache_lookups_total{cache="key",result="hit"} 2`,
		`quotagate_cache_lookups_total{cache="key",result="miss"} 1`,
		`quotagate_store_duration_seconds_bucket{kind="admit",le="0.001"} 0`,
		`quotagate_store_duration_seconds_bucket{kind="admit",le="0.0025"} 1`,
		`quotagate_store_batch_size_sum{kind="settle"} 9`,
		`quotagate_store_failures_total{kind="admit"} 0`,
		`quotagate_store_failures_total{kind="settle"} 1`,
		`quotagate_store_events_total{event="confirmation_dropped"} 4`,
		`quotagate_store_events_total{event="breaker_opened"} 0`,
	})
	assert.Equal(t, 1, strings.Count(text, "\nquotagate_refusals_total{"), "a shadow refusal is no refusal, and an operation has no zeros")
}

func TestReadinessFollowsTheNewestConfig(t *testing.T) {
	m := newMetrics(t)
	stopOld := m.WatchReadiness(func() error { return nil })
	assert.Contains(t, scrape(t, m), "quotagate_store_ready 1\n")
	stopNew := m.WatchReadiness(func() error { return meter.ErrUnavailable })
	stopOld()
	assert.Contains(t, scrape(t, m), "quotagate_store_ready 0\n")
	stopNew()
	assert.NotContains(t, scrape(t, m), "quotagate_store_ready")
}

func TestOperationsPastTheBoundShareASeries(t *testing.T) {
	m := newMetrics(t)
	for i := range maxSeries + 5 {
		m.Series("big", strconv.Itoa(i)).Units(1)
	}
	m.Series("big", "0").Units(1)
	text := scrape(t, m)
	assert.Equal(t, maxSeries+1, strings.Count(text, "\nquotagate_units_total{"))
	assert.True(t, strings.Contains(text, `quotagate_units_total{api="big",operation="other"} 5`))
	assert.True(t, strings.Contains(text, `quotagate_units_total{api="big",operation="0"} 2`))
}

// oneRequest is all that an admitted request without a trace asks of this package.
func oneRequest(ctx context.Context, series *Series, cache *Cache) {
	for _, name := range [...]string{"quotagate.authenticate", "quotagate.admit", "quotagate.settle"} {
		span := SpanOf(ctx).Start(name)
		span.Set("quotagate.verdict", Admitted.String())
		span.End(nil)
	}
	cache.Hit()
	cache.Hit()
	series.Verdict(Admitted)
	series.Units(1)
}

func TestARequestAllocatesNothing(t *testing.T) {
	for name, m := range map[string]*Metrics{"with metrics": newMetrics(t), "without": nil} {
		series, cache := m.Series("chat", "GET /rooms"), m.Cache("key")
		assert.Zero(t, testing.AllocsPerRun(100, func() {
			oneRequest(t.Context(), series, cache)
			series.Refusal(ReasonUnits, true)
			series.NearLimit(ReasonUnits)
			cache.Miss()
		}), name)
	}
}

func BenchmarkRequest(b *testing.B) {
	m := newMetrics(b)
	ctx, series, cache := b.Context(), m.Series("chat", "GET /rooms"), m.Cache("key")
	for b.Loop() {
		oneRequest(ctx, series, cache)
	}
}

func BenchmarkRoundTrip(b *testing.B) {
	m := newMetrics(b)
	for b.Loop() {
		m.RoundTrip("admit", 16, time.Millisecond, nil)
	}
}
