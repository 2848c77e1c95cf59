package oauth

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	maxConnections = 64
	maxAnswerBytes = 256 << 10
	maxHeaderBytes = 64 << 10
	idleTime       = 30 * time.Second
	// connectTime bounds a dial or a handshake that outlives the look-up which began it.
	connectTime = 10 * time.Second
	breakerTime = 2 * time.Second
)

// endpoint makes bounded calls to one URL of the authorization server.
type endpoint struct {
	name      string
	transport *http.Transport // Unlike an http.Client, it follows no redirect and puts no URL in its errors.
	now       func() time.Time
	breaker   breaker
}

func newEndpoint(name string, now func() time.Time) *endpoint {
	return &endpoint{name: name, now: now, transport: &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            (&net.Dialer{Timeout: connectTime}).DialContext,
		TLSHandshakeTimeout:    connectTime,
		MaxConnsPerHost:        maxConnections,
		MaxIdleConnsPerHost:    maxConnections,
		IdleConnTimeout:        idleTime,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}}
}

// call returns the answer's status and body. The request's context bounds the whole wait.
func (e *endpoint) call(r *http.Request) (int, []byte, error) {
	turn, ok := e.breaker.enter(e.now())
	if !ok {
		return 0, nil, unavailable("the %s timed out a moment ago", e.name)
	}
	status, body, err := e.exchange(r)
	timedOut := err != nil && errors.Is(r.Context().Err(), context.DeadlineExceeded)
	e.breaker.leave(turn, timedOut, e.now())
	switch {
	case timedOut:
		return 0, nil, unavailable("the %s did not answer within the timeout", e.name)
	case err != nil:
		return 0, nil, unavailable("the %s: %w", e.name, withoutServerText(err))
	case len(body) > maxAnswerBytes:
		return 0, nil, unavailable("the %s answered with more than %d bytes; check its URL", e.name, maxAnswerBytes)
	case status >= 300 && status < 400:
		return 0, nil, unavailable("the %s answered %d, and redirects are not followed; configure the final URL", e.name, status)
	}
	return status, body, nil
}

func (e *endpoint) exchange(r *http.Request) (int, []byte, error) {
	r.Header.Set("User-Agent", "quotagate")
	answer, err := e.transport.RoundTrip(r)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = answer.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(answer.Body, maxAnswerBytes+1))
	return answer.StatusCode, body, err
}

// withoutServerText keeps the errors of the network and of TLS. Others may quote an answer that echoes the token.
func withoutServerText(err error) error {
	if cause, ok := errors.AsType[*net.OpError](err); ok {
		return cause
	}
	if cause, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return cause
	}
	return errors.New("its answer broke off or was not HTTP; check its URL")
}

// breaker spares requests the timeout of a hung server. Quick failures do not open it: they cost no
// wait, and a client who found a token that makes the server fail could otherwise shut everyone out.
type breaker struct {
	mu        sync.Mutex
	finished  uint64    // calls that ended in time
	openUntil time.Time // zero while closed
	probing   bool
}

type turn struct {
	finished uint64
	probe    bool
}

// enter lets every call through while closed, none while open, and then one at a time until one ends in time.
func (b *breaker) enter(now time.Time) (turn, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.openUntil.IsZero() {
		return turn{finished: b.finished}, true
	}
	if b.probing || now.Before(b.openUntil) {
		return turn{}, false
	}
	b.probing = true
	return turn{finished: b.finished, probe: true}, true
}

func (b *breaker) leave(t turn, timedOut bool, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if t.probe {
		b.probing = false
	}
	switch {
	case !timedOut:
		b.finished++
		b.openUntil = time.Time{}
	case t.finished == b.finished: // One slow call among answered ones is no outage.
		b.openUntil = now.Add(breakerTime)
	}
}
