package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/websocket"

	"github.com/quotagate/quotagate/internal/testenv"
)

// In each of these tests a chunk is sent only once the one before it has arrived, so a gateway that buffers hangs.

func TestAnEventStreamPassesChunkByChunk(t *testing.T) {
	t.Parallel()
	events := make(chan string)
	backend := newBackend(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for {
			w.(http.Flusher).Flush()
			select {
			case event := <-events:
				fmt.Fprint(w, event)
			case <-r.Context().Done():
				return
			}
		}
	})
	g := gatewayWith(t, redisStore()+planWith("units 100", "limit user 10/1h"), thingsAPI()+backend.Proxy)

	response, err := plainClient.Do(newRequest(t.Context(), g, keyFor(g, "ann"), "GET /things", ""))
	require.NoError(t, err)
	reply{Status: response.StatusCode, Header: response.Header}.is(t, 200).metered(t).costs(t, 1, 1)
	lines := bufio.NewReader(response.Body)
	for i := range 3 {
		event := fmt.Sprintf("data: %d\n", i)
		events <- event
		line, err := lines.ReadString('\n')
		require.NoError(t, err)
		assert.Equal(t, event, line)
	}
	requireBilled(t, g, "user:ann", 1)
	require.NoError(t, response.Body.Close())
	requireBilled(t, g, "user:ann", 1)
}

func TestAWebSocketPassesMessageByMessage(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, websocket.Handler(func(conn *websocket.Conn) { _, _ = io.Copy(conn, conn) }).ServeHTTP)
	g := gatewayWith(t, redisStore()+planWith("units 100"), thingsAPI()+backend.Proxy)

	config, err := websocket.NewConfig("ws://"+g.Addr+"/things", g.URL)
	require.NoError(t, err)
	_, err = config.DialContext(t.Context())
	require.Error(t, err, "without a key")

	config.Header.Set("X-Api-Key", keyFor(g, "ann"))
	conn, err := config.DialContext(t.Context())
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	for _, message := range []string{"one", "two", "three"} {
		var echo string
		require.NoError(t, websocket.Message.Send(conn, message))
		require.NoError(t, websocket.Message.Receive(conn, &echo))
		assert.Equal(t, message, echo)
	}
	require.NoError(t, conn.Close())
	requireBilled(t, g, "user:ann", 1)
}

func TestAnUploadPassesChunkByChunk(t *testing.T) {
	t.Parallel()
	arrived := make(chan string, 8)
	backend := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		for lines := bufio.NewScanner(r.Body); lines.Scan(); {
			arrived <- lines.Text()
		}
	}))
	t.Cleanup(backend.Close)
	g := gatewayWith(t, embeddedStore+planWith("units 100"), thingsAPI()+"reverse_proxy "+backend.URL)

	conn := dialRaw(t, g, "POST /things", "X-Api-Key: "+keyFor(g, "ann"), "Transfer-Encoding: chunked")
	for _, line := range []string{"one", "two"} {
		conn.send(t, "4\r\n"+line+"\n\r\n")
		select {
		case got := <-arrived:
			assert.Equal(t, line, got)
		case <-time.After(testenv.Patience):
			require.Fail(t, "the chunk did not arrive")
		}
	}
	conn.send(t, "0\r\n\r\n")
	conn.reply(t).is(t, 200).costs(t, 3, 3)
}
