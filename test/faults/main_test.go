// Package faults tests the real binary while gateways and Redis fail. The store's own fault tests are beside it.
package faults

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

func TestMain(m *testing.M) {
	var scope testenv.Scope
	testenv.Binary(&scope)
	os.Exit(m.Run())
}

type starter func(testenv.T, ...string) *testenv.Deployment

var topologies = map[string]starter{"redis": testenv.Redis, "sentinel": testenv.Sentinel, "cluster": testenv.Cluster}

func onEachTopology(t *testing.T, test func(t *testing.T, name string, start starter)) {
	t.Parallel()
	for name, start := range topologies {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, name, start)
		})
	}
}

// backend answers 200. A request with the header Hold waits for release, or until the gateway hangs up.
type backend struct {
	addr     string
	arrived  atomic.Int64
	released chan struct{}
}

func newBackend(t *testing.T) *backend {
	b := &backend{released: make(chan struct{})}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b.arrived.Add(1)
		if r.Header.Get("Hold") != "" {
			select {
			case <-b.released:
			case <-r.Context().Done():
			}
		}
		fmt.Fprint(w, "{}")
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	b.addr = server.Listener.Addr().String()
	return b
}

func (b *backend) release() { close(b.released) }

func (b *backend) await(t *testing.T, n int64) {
	t.Helper()
	require.Eventually(t, func() bool { return b.arrived.Load() >= n }, testenv.Patience, 5*time.Millisecond)
}

// configFor returns a Caddyfile in which GET /things costs 1, POST /things 3, and /ready is the readiness check.
func configFor(b *backend, store, app, plan string) string {
	return testenv.Config{
		App: fmt.Sprintf("store redis %s\n%s\nplan only {\n%s\n}", store, app, plan),
		Site: `handle /ready {
				quotagate_ready
			}
			handle {
				quotagate things {
					operation GET /things {
						cost 1
					}
					operation POST /things {
						cost 3
					}
				}
				reverse_proxy ` + b.addr + `
			}`,
	}.Caddyfile()
}

// keyFor returns the secret of a new key, whose account is "user:" and the user.
func keyFor(g *testenv.Gateway, user string) string {
	return g.CreateKey(testenv.KeySpec{User: user}).Secret
}

// reply has the status 0, and the error as its body, if there was no answer.
type reply struct {
	status int
	header http.Header
	body   string
	took   time.Duration
}

var client = &http.Client{Timeout: testenv.Patience, Transport: &http.Transport{MaxIdleConnsPerHost: 16}}

// fetch makes a request. Header has names and values in turn.
func fetch(method, url string, header ...string) reply {
	request, err := http.NewRequestWithContext(context.Background(), method, url, nil)
	if err != nil {
		return reply{body: err.Error()}
	}
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	start := time.Now()
	response, err := client.Do(request)
	if err != nil {
		return reply{body: err.Error()}
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return reply{response.StatusCode, response.Header, string(body), time.Since(start)}
}

func get(g *testenv.Gateway, key string, header ...string) reply {
	return fetch("GET", g.URL+"/things", append(header, "X-Api-Key", key)...)
}

func post(g *testenv.Gateway, key string, header ...string) reply {
	return fetch("POST", g.URL+"/things", append(header, "X-Api-Key", key)...)
}

func ready(g *testenv.Gateway) reply { return fetch("GET", g.URL+"/ready") }

func (r reply) is(t *testing.T, status int) reply {
	t.Helper()
	require.Equal(t, status, r.status, r.body)
	return r
}

// unavailable requires the refusal of a store that cannot answer, with no figure made up.
func (r reply) unavailable(t *testing.T) {
	t.Helper()
	assert.Contains(t, r.is(t, 503).body, "rate_limit_backend_unavailable")
	assert.NotEmpty(t, r.header.Get("Retry-After"))
	assert.Empty(t, r.header.Get("Tascha-Api-Units-Used"))
}

func (r reply) number(t *testing.T, name string) int {
	t.Helper()
	n, err := strconv.Atoi(r.header.Get(name))
	require.NoError(t, err, name)
	return n
}

// awaitStatus repeats a request until it gets a status, and returns that reply.
func awaitStatus(t *testing.T, status int, request func() reply) (r reply) {
	t.Helper()
	testenv.WaitFor(t, fmt.Sprint("status ", status), func() error {
		if r = request(); r.status != status {
			return fmt.Errorf("got %d: %s", r.status, r.body)
		}
		return nil
	})
	return r
}

// awaitBilled waits until an account has these confirmed units and none reserved.
func awaitBilled(t *testing.T, g *testenv.Gateway, account string, units int64) {
	t.Helper()
	testenv.WaitFor(t, fmt.Sprint(units, " units"), func() error {
		status, answer, err := g.TryAdmin("GET", "/quotagate/usage?account="+account, nil)
		if err != nil {
			return err
		}
		var usage testenv.Usage
		if status != 200 || json.Unmarshal(answer, &usage) != nil || usage != (testenv.Usage{Used: units, Confirmed: units}) {
			return fmt.Errorf("%s has %s", account, answer)
		}
		return nil
	})
}

// hammer calls request from several goroutines, until the function that it returns is called.
func hammer(t *testing.T, request func()) (stop func()) {
	var done atomic.Bool
	var clients sync.WaitGroup
	for range 4 {
		clients.Go(func() {
			for !done.Load() {
				request()
				time.Sleep(2 * time.Millisecond)
			}
		})
	}
	stop = func() {
		done.Store(true)
		clients.Wait()
	}
	t.Cleanup(stop)
	return stop
}
