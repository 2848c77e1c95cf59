package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

// plainClient hides nothing: it does not decompress, follow redirects, or retry on a kept connection.
var plainClient = &http.Client{
	Timeout:       testenv.Patience,
	Transport:     &http.Transport{DisableCompression: true, DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// reply is a response with its whole body.
type reply struct {
	Status int
	Header http.Header
	Body   string
}

// newRequest makes a request from a line such as "GET /v1/rooms", whose target is sent as it is written.
// Key, unless empty, goes as a Bearer credential. A body is JSON if it starts with a brace, and otherwise a form.
// Header has names and values in turn.
func newRequest(ctx context.Context, g *testenv.Gateway, key, line, body string, header ...string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(ctx, method, g.URL+target, strings.NewReader(body))
	if err != nil {
		panic(err)
	}
	if key != "" {
		r.Header.Set("Authorization", "Bearer "+key)
	}
	for i := 0; i < len(header); i += 2 {
		r.Header.Add(header[i], header[i+1])
	}
	if body != "" && r.Header.Get("Content-Type") == "" {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		if strings.HasPrefix(body, "{") {
			r.Header.Set("Content-Type", "application/json")
		}
	}
	return r
}

// call makes a request without a body. See newRequest.
func call(t *testing.T, g *testenv.Gateway, key, line string, header ...string) reply {
	t.Helper()
	return send(t, g, key, line, "", header...)
}

// send makes a request with a body. See newRequest.
func send(t *testing.T, g *testenv.Gateway, key, line, body string, header ...string) reply {
	t.Helper()
	got, err := roundTrip(newRequest(t.Context(), g, key, line, body, header...))
	require.NoError(t, err, line)
	return got
}

func roundTrip(r *http.Request) (reply, error) { return readReply(plainClient.Do(r)) }

func readReply(response *http.Response, err error) (reply, error) {
	if err != nil {
		return reply{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return reply{Status: response.StatusCode, Header: response.Header, Body: string(body)}, err
}

// inBackground makes a request and delivers its reply, which has status 0 if the request failed.
func inBackground(r *http.Request) <-chan reply {
	done := make(chan reply, 1)
	go func() {
		got, err := roundTrip(r)
		if err != nil {
			got = reply{Body: err.Error()}
		}
		done <- got
	}()
	return done
}

// allAtOnce makes n requests at the same time.
func allAtOnce(t *testing.T, n int, request func(i int) *http.Request) []reply {
	t.Helper()
	replies := make([]reply, n)
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() {
			var err error
			replies[i], err = roundTrip(request(i))
			assert.NoError(t, err)
		})
	}
	group.Wait()
	return replies
}

// countStatuses returns how many replies have each status.
func countStatuses(replies []reply) map[int]int {
	counts := map[int]int{}
	for _, r := range replies {
		counts[r.Status]++
	}
	return counts
}

// rawConn is a connection on which a test writes HTTP itself.
type rawConn struct {
	net.Conn
	*bufio.Reader
}

// dialRaw connects to a gateway and sends the lines of a request's head.
func dialRaw(t *testing.T, g *testenv.Gateway, line string, header ...string) rawConn {
	t.Helper()
	conn, err := net.Dial("tcp", g.Addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	c := rawConn{conn, bufio.NewReader(conn)}
	c.send(t, strings.Join(append([]string{line + " HTTP/1.1", "Host: " + g.Addr}, header...), "\r\n")+"\r\n\r\n")
	return c
}

func (c rawConn) send(t *testing.T, text string) {
	t.Helper()
	_, err := io.WriteString(c.Conn, text)
	require.NoError(t, err)
}

// reply reads the next response, which may be an interim one.
func (c rawConn) reply(t *testing.T) reply {
	t.Helper()
	got, err := readReply(http.ReadResponse(c.Reader, nil))
	require.NoError(t, err)
	return got
}

// is requires a status.
func (r reply) is(t *testing.T, status int) reply {
	t.Helper()
	require.Equal(t, status, r.Status, "%v\n%.500s", r.Header, r.Body)
	return r
}

// has checks headers, given as names and values in turn. Each must be there once, or absent if its value is empty.
func (r reply) has(t *testing.T, header ...string) reply {
	t.Helper()
	for i := 0; i < len(header); i += 2 {
		if name, value := header[i], header[i+1]; value == "" {
			assert.Empty(t, r.Header.Values(name), name)
		} else {
			assert.Equal(t, []string{value}, r.Header.Values(name), name)
		}
	}
	return r
}

// costs checks what the request was charged, and the account's used units after it.
func (r reply) costs(t *testing.T, cost, used int) reply {
	t.Helper()
	return r.has(t, "Tascha-Api-Units-Cost", strconv.Itoa(cost), "Tascha-Api-Units-Used", strconv.Itoa(used))
}

// refused requires a status and an error code.
func (r reply) refused(t *testing.T, status int, code string) reply {
	t.Helper()
	require.Equal(t, code, r.is(t, status).field(t, "error.code"), r.Body)
	return r
}

// number returns a header that must be an integer.
func (r reply) number(t *testing.T, name string) int {
	t.Helper()
	n, err := strconv.Atoi(r.Header.Get(name))
	require.NoError(t, err, name)
	return n
}

// field returns a value of the JSON body by a path such as "data.0.id", or nil if it is not there.
func (r reply) field(t *testing.T, path string) any {
	t.Helper()
	var value any
	require.NoError(t, json.Unmarshal([]byte(r.Body), &value), "%.500s", r.Body)
	for step := range strings.SplitSeq(path, ".") {
		switch node := value.(type) {
		case map[string]any:
			value = node[step]
		case []any:
			i, err := strconv.Atoi(step)
			if err != nil || i >= len(node) {
				return nil
			}
			value = node[i]
		default:
			return nil
		}
	}
	return value
}

// text returns a field that must be a string.
func (r reply) text(t *testing.T, path string) string {
	t.Helper()
	text, ok := r.field(t, path).(string)
	require.True(t, ok, "%s is no string in %.500s", path, r.Body)
	return text
}

// eventuallyGets repeats a request until it gets a status, and returns that reply.
func eventuallyGets(t *testing.T, status int, request func() *http.Request) (got reply) {
	t.Helper()
	testenv.WaitFor(t, "status "+strconv.Itoa(status), func() (err error) {
		if got, err = roundTrip(request()); err == nil && got.Status != status {
			return fmt.Errorf("status %d: %.500s", got.Status, got.Body)
		}
		return err
	})
	return got
}
