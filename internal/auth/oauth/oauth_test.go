package oauth

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/testenv"
)

func TestCacheTimeline(t *testing.T) {
	r := newRig(t, false, says(claims{"exp": start.Add(70 * time.Second).Unix()}))
	for _, step := range []struct {
		at                   time.Duration
		cached, known, valid bool
		lookUps              int64
	}{
		{at: 0, valid: true, lookUps: 1},
		{at: 29999 * time.Millisecond, cached: true, known: true, valid: true, lookUps: 1},
		{at: 30 * time.Second, known: true, valid: true, lookUps: 2},
		{at: 60 * time.Second, known: true, valid: true, lookUps: 3},
		{at: 69999 * time.Millisecond, cached: true, known: true, valid: true, lookUps: 3},
		{at: 70 * time.Second, lookUps: 4},
		{at: 74 * time.Second, lookUps: 4},
		{at: 75 * time.Second, lookUps: 5},
	} {
		r.passed.Store(int64(step.at))
		caller, known := r.Cached(hashOf("tcha_at_1"))
		_, err := r.try(t, "tcha_at_1")
		assert.Equal(t, []any{step.cached, step.known, step.valid, step.lookUps}, []any{caller != nil, known, err == nil, r.calls.Load()}, step.at)
	}
}

func TestARevokedTokenIsForgottenButAnOutageForgetsNothing(t *testing.T) {
	r := newRig(t, false, says(nil), func(c *Config) { c.Cache = time.Second })
	r.accepts(t, "tcha_at_1")
	r.pass(time.Second)

	r.serve(answer(http.StatusServiceUnavailable, nil))
	r.fails(t, "tcha_at_1", ErrUnavailable, "answered 503")
	_, known := r.Cached(hashOf("tcha_at_1"))
	assert.True(t, known)

	r.serve(says(claims{"active": false}))
	r.fails(t, "tcha_at_1", ErrInvalid, "revoked")
	_, known = r.Cached(hashOf("tcha_at_1"))
	assert.False(t, known)
}

func TestTheCacheTimeRunsFromTheQuestion(t *testing.T) {
	r := newRig(t, false, nil)
	r.serve(func(w http.ResponseWriter, req *http.Request) {
		r.pass(DefaultCache)
		says(nil)(w, req)
	})
	r.accepts(t, "tcha_at_1")
	caller, _ := r.Cached(hashOf("tcha_at_1"))
	assert.Nil(t, caller)
}

func TestTwentyFirstCallsShareALookUpThatOutlivesTheFirst(t *testing.T) {
	release := make(chan struct{})
	r := newRig(t, false, heldUntil(release))
	ctx, hangUp := context.WithCancel(t.Context())
	first := make(chan error)
	go func() {
		_, err := r.Verify(ctx, "tcha_at_1", hashOf("tcha_at_1"))
		first <- err
	}()
	waitUntil(t, func() bool { return r.calls.Load() == 1 })
	var others sync.WaitGroup
	for range 19 {
		others.Go(func() {
			_, err := r.try(t, "tcha_at_1")
			assert.NoError(t, err)
		})
	}
	hangUp()
	err := <-first
	assert.ErrorIs(t, err, context.Canceled)
	assert.ErrorIs(t, err, ErrUnavailable)
	close(release)
	others.Wait()
	assert.EqualValues(t, 1, r.calls.Load())
}

func TestLookUpsAreBounded(t *testing.T) {
	release := make(chan struct{})
	r := newRig(t, false, heldUntil(release))
	var waiting sync.WaitGroup
	for i := range maxPending {
		waiting.Go(func() {
			_, err := r.try(t, "tcha_at_"+strconv.Itoa(i))
			assert.NoError(t, err)
		})
	}
	waitUntil(t, func() bool { return r.introspect.pending.Load() == maxPending && r.calls.Load() >= maxConnections })
	r.fails(t, "tcha_at_more", ErrUnavailable, "waiting already")
	assert.EqualValues(t, maxConnections, r.calls.Load())
	close(release)
	waiting.Wait()
	r.accepts(t, "tcha_at_more")
}

func TestASickServerIsUnavailable(t *testing.T) {
	for why, handler := range map[string]http.HandlerFunc{
		"refused the gateway with 401": answer(http.StatusUnauthorized, nil),
		"refused the gateway with 400": answer(http.StatusBadRequest, claims{"error": "invalid_client"}),
		"answered 500":                 answer(http.StatusInternalServerError, claims{"active": false}),
		"answered 429":                 answer(http.StatusTooManyRequests, nil),
		"is not JSON":                  answer(http.StatusOK, "<html>"),
		"active true or false":         says(claims{"active": "true"}),
		"more than 262144 bytes":       says(claims{"padding": strings.Repeat("x", maxAnswerBytes)}),
		"redirects are not followed":   http.RedirectHandler("/elsewhere", http.StatusTemporaryRedirect).ServeHTTP,
		"was not HTTP": func(w http.ResponseWriter, r *http.Request) {
			if conn, _, err := http.NewResponseController(w).Hijack(); assert.NoError(t, err) {
				fmt.Fprintf(conn, "%s\r\n\r\n", r.PostFormValue("token"))
				_ = conn.Close()
			}
		},
	} {
		t.Run(why, func(t *testing.T) {
			r := newRig(t, false, handler)
			r.fails(t, "tcha_at_1", ErrUnavailable, why)
			assert.EqualValues(t, 1, r.calls.Load())
			r.serve(says(nil))
			r.accepts(t, "tcha_at_1")
		})
	}
}

func TestAHungServerCostsOneTimeout(t *testing.T) {
	r := newRig(t, false, hang, func(c *Config) { c.Timeout = 50 * time.Millisecond })
	r.fails(t, "tcha_at_1", ErrUnavailable, "did not answer within the timeout")
	r.fails(t, "tcha_at_2", ErrUnavailable, "timed out a moment ago")
	r.pass(breakerTime)
	r.fails(t, "tcha_at_2", ErrUnavailable, "did not answer within the timeout")
	r.fails(t, "tcha_at_2", ErrUnavailable, "timed out a moment ago")

	r.serve(says(nil))
	r.introspect.config.Timeout = testenv.Patience
	r.pass(breakerTime)
	r.accepts(t, "tcha_at_2")
	r.accepts(t, "tcha_at_3")
}

func TestBreaker(t *testing.T) {
	var b breaker
	enter := func(at time.Time, want bool) turn {
		t.Helper()
		got, ok := b.enter(at)
		require.Equal(t, want, ok)
		return got
	}
	slow, quick := enter(start, true), enter(start, true)
	b.leave(quick, false, start)
	b.leave(slow, true, start)
	hung := enter(start, true) // One slow call among answered ones did not open it.

	b.leave(hung, true, start)
	later := start.Add(breakerTime)
	enter(later.Add(-1), false)
	probe := enter(later, true)
	enter(later, false)
	b.leave(probe, false, later)
	enter(later, true)
	enter(later, true)
}

func TestMalformedTokensCostNoLookUp(t *testing.T) {
	r := newRig(t, false, says(nil))
	r.fails(t, strings.Repeat("x", maxTokenBytes+1), ErrInvalid, "longer than")
	r.fails(t, "two words", ErrInvalid, "visible ASCII")
	assert.Zero(t, r.calls.Load())

	none, err := New(nil, nil, time.Now)
	require.NoError(t, err)
	none.fails(t, "tcha_at_1", ErrInvalid, "API keys only")
}

func TestCacheHolds100000TokensThroughAFloodOfBadOnes(t *testing.T) {
	const tokens = 100_000
	v, err := New(&Config{URL: issuer, Audience: []string{audience}}, nil, func() time.Time { return start })
	require.NoError(t, err)
	said := claims{"aud": audience, "sub": strings.Repeat("u", 36), "org_id": strings.Repeat("o", 36), "scope": strings.Repeat("messages:write ", 14)}
	v.introspect.claims = func(_ context.Context, token string) (claims, error) {
		if strings.HasPrefix(token, "bad") {
			return nil, ErrInvalid
		}
		return said, nil
	}
	for i := range tokens {
		for _, token := range []string{"good" + strconv.Itoa(i), "bad" + strconv.Itoa(i)} {
			_, _ = v.lookUp(t.Context(), v.introspect, token, hashOf(token))
		}
	}
	cached, refusals := 0, 0
	for i := range tokens {
		if caller, _ := v.Cached(hashOf("good" + strconv.Itoa(i))); caller != nil {
			cached++
		}
	}
	for i := range v.refusals.shards {
		refusals += len(v.refusals.shards[i].entries)
	}
	assert.Equal(t, tokens, cached)
	assert.InEpsilon(t, refusalCacheBytes/entryBytes, refusals, 0.01)
}

func TestCacheDropsTheStalestAndTheExpired(t *testing.T) {
	c := newCache(cacheShards * 3 * entryBytes)
	put := func(n byte, now time.Time) {
		c.put([32]byte{1: n}, entry{caller: &meter.Caller{}, stale: now.Add(time.Duration(n)), expires: now.Add(time.Hour)}, now)
	}
	for n := range byte(4) {
		put(n, start)
	}
	assert.Len(t, c.shards[0].entries, 3)
	assert.NotContains(t, c.shards[0].entries, [32]byte{1: 0})
	put(9, start.Add(time.Hour))
	assert.Len(t, c.shards[0].entries, 1)
	assert.Equal(t, entryBytes, c.shards[0].bytes)
}

func TestCachedDoesNotAllocate(t *testing.T) {
	r := newRig(t, false, says(nil))
	want, hash := r.accepts(t, "tcha_at_1"), hashOf("tcha_at_1")
	var got *meter.Caller
	assert.Zero(t, testing.AllocsPerRun(1000, func() { got, _ = r.Cached(hash) }))
	assert.Same(t, want, got)
}
