package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// stubBackend keeps every request that reaches it. Without a handler it answers {"n": NUMBER OF THE REQUEST},
// and the request's headers steer it:
//
//	Stub-Hold    wait for release, or until the gateway hangs up
//	Stub-Status  answer with this status
//	Stub-Cost    state this cost
type stubBackend struct {
	// Proxy is the reverse_proxy directive that leads here.
	Proxy string
	Addr  string

	mu       sync.Mutex
	requests []seenRequest
	released chan struct{}
}

// seenRequest is a request as the backend got it.
type seenRequest struct {
	Method, Target string
	Header         http.Header
	Body           string
}

// newBackend starts a backend. Handler may be nil.
func newBackend(t *testing.T, handler http.HandlerFunc) *stubBackend {
	b := &stubBackend{released: make(chan struct{})}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		b.mu.Lock()
		b.requests = append(b.requests, seenRequest{r.Method, r.RequestURI, r.Header.Clone(), string(body)})
		n, released := len(b.requests), b.released
		b.mu.Unlock()

		if r.Header.Get("Stub-Hold") != "" {
			select {
			case <-released:
			case <-r.Context().Done():
				return
			}
		}
		if handler != nil {
			handler(w, r)
			return
		}
		answerAsTold(w, r, n)
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	b.Addr = server.Listener.Addr().String()
	b.Proxy = "reverse_proxy " + b.Addr + "\n"
	return b
}

func answerAsTold(w http.ResponseWriter, r *http.Request, n int) {
	w.Header().Set("Content-Type", "application/json")
	if cost := r.Header.Get("Stub-Cost"); cost != "" {
		w.Header().Set("Tascha-Api-Units-Cost", cost)
	}
	if status, err := strconv.Atoi(r.Header.Get("Stub-Status")); err == nil {
		w.WriteHeader(status)
	}
	fmt.Fprintf(w, `{"n":%d}`, n)
}

// release lets the requests go on that are held now.
func (b *stubBackend) release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	close(b.released)
	b.released = make(chan struct{})
}

func (b *stubBackend) seen() []seenRequest {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.requests)
}

func (b *stubBackend) count() int { return len(b.seen()) }

func (b *stubBackend) last(t *testing.T) seenRequest {
	t.Helper()
	seen := b.seen()
	require.NotEmpty(t, seen, "no request reached the backend")
	return seen[len(seen)-1]
}

// await waits until n requests have arrived in all.
func (b *stubBackend) await(t *testing.T, n int) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) { assert.GreaterOrEqual(c, b.count(), n, "requests at the backend") })
}

// apiWith returns the handler for one of the three described APIs, with more lines for its block.
func apiWith(name string, lines ...string) string {
	return block("quotagate "+name, append([]string{"openapi config/" + name + ".openapi.yaml", "dialect " + name}, lines...)...)
}

// thingsAPI returns the handler for a small API without scopes, with more lines for its block.
// GET /things costs 1, and POST /things 3.
func thingsAPI(lines ...string) string {
	operations := []string{block("operation GET /things", "cost 1"), block("operation POST /things", "cost 3")}
	return block("quotagate things", append(operations, lines...)...)
}
