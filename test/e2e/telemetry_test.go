package e2e

import (
	"encoding/hex"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	metricsservice "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	traceservice "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	metricspb "go.opentelemetry.io/proto/otlp/metrics/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/quotagate/quotagate/internal/testenv"
)

// otlpReceiver is OTLP's service over HTTP, with the official messages.
type otlpReceiver struct {
	// env points a gateway at the receiver.
	env []string

	mu      sync.Mutex
	raw     strings.Builder
	spans   []*tracepb.Span
	metrics map[string]*metricspb.Metric // the latest of each
}

func newOTLPReceiver(t *testing.T) *otlpReceiver {
	o := &otlpReceiver{metrics: map[string]*metricspb.Metric{}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return // the gateway was killed
		}
		assert.NoError(t, o.receive(r.URL.Path, body))
		w.Header().Set("Content-Type", "application/x-protobuf")
	}))
	t.Cleanup(server.Close)
	o.env = []string{
		"OTEL_EXPORTER_OTLP_ENDPOINT=" + server.URL, "OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf",
		"OTEL_BSP_SCHEDULE_DELAY=50", "OTEL_METRIC_EXPORT_INTERVAL=200",
	}
	return o
}

func (o *otlpReceiver) receive(path string, body []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.raw.Write(body)
	if path == "/v1/traces" {
		var export traceservice.ExportTraceServiceRequest
		err := proto.Unmarshal(body, &export)
		for _, resource := range export.ResourceSpans {
			for _, scope := range resource.ScopeSpans {
				o.spans = append(o.spans, scope.Spans...)
			}
		}
		return err
	}
	var export metricsservice.ExportMetricsServiceRequest
	err := proto.Unmarshal(body, &export)
	for _, resource := range export.ResourceMetrics {
		for _, scope := range resource.ScopeMetrics {
			for _, metric := range scope.Metrics {
				o.metrics[metric.Name] = metric
			}
		}
	}
	return err
}

// trace waits for Caddy's span of a trace, which ends last, and returns it and its children by name.
func (o *otlpReceiver) trace(t *testing.T, id string) (caddy *tracepb.Span, children map[string]*tracepb.Span) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) {
		o.mu.Lock()
		defer o.mu.Unlock()
		children = map[string]*tracepb.Span{}
		for _, span := range o.spans {
			switch {
			case hex.EncodeToString(span.TraceId) != id:
			case span.Kind == tracepb.Span_SPAN_KIND_SERVER:
				caddy = span
			default:
				assert.NotContains(c, children, span.Name)
				children[span.Name] = span
			}
		}
		assert.NotNil(c, caddy)
	})
	return caddy, children
}

// awaitTotal waits until a counter's series add up to want.
func (o *otlpReceiver) awaitTotal(t *testing.T, name string, want float64) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) {
		o.mu.Lock()
		defer o.mu.Unlock()
		var total float64
		for _, point := range o.metrics[name].GetSum().GetDataPoints() {
			total += point.GetAsDouble()
		}
		assert.Equal(c, want, total, name)
	})
}

func spanAttributes(span *tracepb.Span) map[string]string {
	attributes := map[string]string{}
	for _, attribute := range span.GetAttributes() {
		attributes[attribute.Key] = attribute.Value.GetStringValue()
	}
	return attributes
}

// telemetryScrape returns the lines of /metrics that are quotagate's.
func telemetryScrape(t require.TestingT, g *testenv.Gateway) (lines []string) {
	status, body, err := g.TryAdmin("GET", "/metrics", nil)
	require.NoError(t, err)
	require.Equal(t, 200, status, "%.500s", body)
	for line := range strings.SplitSeq(string(body), "\n") {
		if strings.HasPrefix(line, "quotagate_") {
			lines = append(lines, line)
		}
	}
	return lines
}

// telemetryShows waits until /metrics has all these lines.
func telemetryShows(t *testing.T, g *testenv.Gateway, lines ...string) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) { assert.Subset(c, telemetryScrape(c, g), lines) })
}

func TestTelemetryOverOTLP(t *testing.T) {
	t.Parallel()
	backend, receiver := newBackend(t, nil), newOTLPReceiver(t)
	config := testenv.Config{
		Options: block("metrics", "otlp"),
		App:     redisStore() + planWith("units 100", "limit api_key 1/1h"),
		Site:    "tracing\n" + thingsAPI() + backend.Proxy,
	}.Caddyfile()
	g := testenv.StartGateway(t, config, receiver.env...)
	key, wrongKey := keyFor(g, "ada"), "tcha_live_"+strings.Repeat("w", 43)
	const clientSpan = "00f067aa0ba902b7"
	admitted, refused, unknown := strings.Repeat("a", 32), strings.Repeat("b", 32), strings.Repeat("c", 32)
	parent := func(trace string) string { return "00-" + trace + "-" + clientSpan + "-01" }

	call(t, g, "", "POST /things", "X-Api-Key", key, "Traceparent", parent(admitted)).is(t, 200)
	call(t, g, key, "GET /things", "Traceparent", parent(refused)).is(t, 429)
	call(t, g, wrongKey, "GET /things", "Traceparent", parent(unknown)).is(t, 401)

	caddy, children := receiver.trace(t, admitted)
	assert.Equal(t, clientSpan, hex.EncodeToString(caddy.ParentSpanId))
	assert.Len(t, children, 3)
	for _, name := range []string{"quotagate.authenticate", "quotagate.admit", "quotagate.settle"} {
		require.Contains(t, children, name)
		assert.Equal(t, caddy.SpanId, children[name].ParentSpanId, name)
	}
	assert.Equal(t, "00-"+admitted+"-"+hex.EncodeToString(caddy.SpanId)+"-01", backend.last(t).Header.Get("Traceparent"))

	_, children = receiver.trace(t, refused)
	require.Contains(t, children, "quotagate.admit")
	assert.NotContains(t, children, "quotagate.settle")
	assert.Equal(t, "rate_limited", spanAttributes(children["quotagate.admit"])["quotagate.verdict"])
	assert.NotEqual(t, tracepb.Status_STATUS_CODE_ERROR, children["quotagate.admit"].Status.GetCode(), "a refusal is no failure")

	_, children = receiver.trace(t, unknown)
	assert.Contains(t, children, "quotagate.authenticate")
	assert.Len(t, children, 1)

	receiver.awaitTotal(t, "quotagate_requests_total", 3)
	receiver.awaitTotal(t, "quotagate_units_total", 3)
	g.Reload(config)
	call(t, g, key, "GET /things").is(t, 429)
	receiver.awaitTotal(t, "quotagate_refusals_total", 2)

	receiver.mu.Lock()
	defer receiver.mu.Unlock()
	assert.NotEmpty(t, receiver.metrics["quotagate_store_duration_seconds"].GetHistogram().GetDataPoints())
	for _, secret := range []string{key, wrongKey} {
		assert.False(t, strings.Contains(receiver.raw.String()+g.Log(), secret[len("tcha_live_"):]), "a secret left the gateway")
	}
}

func TestTelemetryCountsSurviveReloads(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		config := testenv.Config{
			App:  store + planWith("units 10", "limit user 1/1h shadow", "limit api_key 5/1h"),
			Site: thingsAPI() + newBackend(t, nil).Proxy,
		}.Caddyfile()
		g := testenv.StartGateway(t, config)
		key := keyFor(g, "ada")
		for range 3 {
			call(t, g, key, "POST /things").is(t, 200)
		}
		call(t, g, key, "POST /things").refused(t, 429, "api_units_exceeded")
		g.Reload(config)
		require.Error(t, g.TryReload(strings.Replace(config, "cost 3", "cost 3\nlimit endpoint 1/1s per missing", 1)))
		call(t, g, key, "GET /things", "Stub-Status", "500").is(t, 500)
		call(t, g, key, "GET /things", "Stub-Status", "500").is(t, 500)
		call(t, g, key, "GET /things").is(t, 429)
		call(t, g, g.CreateKey(testenv.KeySpec{User: "ada", Test: true}).Secret, "POST /things").is(t, 200)
		call(t, g, "", "GET /things").is(t, 401)
		call(t, g, key, "GET /made/up").is(t, 404)

		telemetryShows(t, g,
			`quotagate_requests_total{api="things",operation="POST /things",verdict="admitted"} 4`,
			`quotagate_requests_total{api="things",operation="POST /things",verdict="out_of_units"} 1`,
			`quotagate_requests_total{api="things",operation="GET /things",verdict="admitted"} 2`,
			`quotagate_requests_total{api="things",operation="GET /things",verdict="rate_limited"} 1`,
			`quotagate_requests_total{api="things",operation="GET /things",verdict="unauthenticated"} 1`,
			`quotagate_requests_total{api="things",operation="",verdict="not_found"} 1`,
			`quotagate_units_total{api="things",operation="POST /things"} 9`,
			`quotagate_refusals_total{api="things",operation="POST /things",reason="units"} 1`,
			`quotagate_refusals_total{api="things",operation="GET /things",reason="api_key"} 1`,
			`quotagate_shadow_refusals_total{api="things",operation="POST /things",reason="user"} 2`,
			`quotagate_near_limit_total{api="things",operation="POST /things",reason="units"} 1`,
			`quotagate_near_limit_total{api="things",operation="GET /things",reason="api_key"} 2`,
			`quotagate_store_ready 1`,
		)
		text := strings.Join(telemetryScrape(t, g), "\n")
		assert.Regexp(t, `quotagate_cache_lookups_total\{cache="key",result="hit"\} [1-9]`, text)
		assert.NotContains(t, text, `quotagate_units_total{api="things",operation="GET /things"}`, "released units are not counted")
		assert.NotRegexp(t, `ada|made/up|tcha_|key_`, text, "no label comes from a request")
	})
}

func TestTelemetryShowsAnOutage(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	node := redis.Primaries()[0]
	g := gatewayWith(t, "store redis "+redis.URL+"\n"+planWith("units 100"), thingsAPI()+newBackend(t, nil).Proxy)
	key := keyFor(g, "ada")
	call(t, g, key, "GET /things").is(t, 200)
	telemetryShows(t, g, `quotagate_store_ready 1`, `quotagate_store_batch_size_sum{kind="admit"} 1`)

	node.Kill()
	call(t, g, key, "GET /things").is(t, 503)
	telemetryShows(t, g, `quotagate_store_ready 0`,
		`quotagate_store_events_total{event="breaker_opened"} 1`,
		`quotagate_requests_total{api="things",operation="GET /things",verdict="unavailable"} 1`)

	node.Restart()
	telemetryShows(t, g, `quotagate_store_ready 1`)
}

func TestTelemetryLogFieldsAndPlaceholders(t *testing.T) {
	t.Parallel()
	const placeholders = "{http.quotagate.verdict}|{http.quotagate.account}|{http.quotagate.operation}|" +
		"{http.quotagate.cost}|{http.quotagate.request_id}|{http.quotagate.mode}"
	g := gatewayWith(t, embeddedStore+planWith("units 4"),
		block("log", "output file {$GATEWAY_DIR}/access.log", testenv.LogFilter)+
			"header >Report "+placeholders+"\n"+thingsAPI()+newBackend(t, nil).Proxy)
	const user = `a "da" {env.GATEWAY_PORT}`
	const account = "user:" + user
	key := keyFor(g, user)
	call(t, g, "", "POST /things", "X-Api-Key", key, "X-Request-Id", "charged").is(t, 200).
		has(t, "Report", "admitted|"+account+"|POST /things|3|charged|live")
	call(t, g, key, "POST /things", "X-Request-Id", "refused").is(t, 429).
		has(t, "Report", "out_of_units|"+account+"|POST /things|0|refused|live")
	call(t, g, key, "GET /things", "X-Request-Id", "released", "Stub-Status", "500").is(t, 500).
		has(t, "Report", "admitted|"+account+"|GET /things|0|released|live")
	call(t, g, "", "GET /things", "X-Request-Id", "nobody").is(t, 401).
		has(t, "Report", "unauthenticated||GET /things|0|nobody|")

	type fields struct {
		Verdict, Refuser, Account, Operation string
		Cost                                 int
		RequestID                            string `json:"request_id"`
	}
	var log []byte
	eventually(t, func(c *assert.CollectT) {
		log, _ = os.ReadFile(filepath.Join(g.Dir, "access.log"))
		assert.Equal(c, 4, strings.Count(string(log), "\n"))
	})
	assert.NotContains(t, string(log), key)
	var logged []fields
	for line := range strings.Lines(string(log)) {
		var entry struct{ Quotagate fields }
		require.NoError(t, json.Unmarshal([]byte(line), &entry))
		logged = append(logged, entry.Quotagate)
	}
	assert.ElementsMatch(t, []fields{
		{"admitted", "", account, "POST /things", 3, "charged"},
		{"out_of_units", "units", account, "POST /things", 0, "refused"},
		{"admitted", "", account, "GET /things", 0, "released"},
		{"unauthenticated", "", "", "GET /things", 0, "nobody"},
	}, logged)
}
