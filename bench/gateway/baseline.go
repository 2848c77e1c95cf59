package main

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/go-redis/redis_rate/v10"
	"github.com/redis/go-redis/v9"
)

// poolSize leaves no request of the benchmark waiting for a connection.
const poolSize = 128

func init() {
	caddy.RegisterModule(&Baseline{})
	httpcaddyfile.RegisterHandlerDirective("baseline", parseBaseline)
	httpcaddyfile.RegisterDirectiveOrder("baseline", httpcaddyfile.After, "forward_auth")
}

// Baseline meters the usual way: one key look-up, one redis_rate call for each of five limits, and one INCRBY.
// A key is the Redis string key:SHA256, whose value is "USER ORGANIZATION".
type Baseline struct {
	Redis   string `json:"redis"`
	PerHour int    `json:"per_hour"`

	client  *redis.Client
	limiter *redis_rate.Limiter
}

// parseBaseline reads: baseline HOST:PORT PER_HOUR
func parseBaseline(h httpcaddyfile.Helper) (_ caddyhttp.MiddlewareHandler, err error) {
	var b Baseline
	var perHour string
	if !h.Next() || !h.AllArgs(&b.Redis, &perHour) {
		return nil, h.ArgErr()
	}
	b.PerHour, err = strconv.Atoi(perHour)
	return &b, err
}

// CaddyModule returns the Caddy module information.
func (*Baseline) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.baseline", New: func() caddy.Module { return new(Baseline) }}
}

// Provision implements caddy.Provisioner.
func (b *Baseline) Provision(caddy.Context) error {
	b.client = redis.NewClient(&redis.Options{Addr: b.Redis, PoolSize: poolSize})
	b.limiter = redis_rate.NewLimiter(b.client)
	return nil
}

// Cleanup implements caddy.CleanerUpper.
func (b *Baseline) Cleanup() error { return b.client.Close() }

func (b *Baseline) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	sum := sha256.Sum256([]byte(r.Header.Get("X-Api-Key")))
	key := "key:" + hex.EncodeToString(sum[:])
	owner, err := b.client.Get(r.Context(), key).Result()
	if errors.Is(err, redis.Nil) {
		return caddyhttp.Error(http.StatusUnauthorized, err)
	} else if err != nil {
		return caddyhttp.Error(http.StatusServiceUnavailable, err)
	}
	user, organization, _ := strings.Cut(owner, " ")

	remaining := b.PerHour
	for _, subject := range []string{key, "user:" + user, "org:" + organization, "actor:" + user, "endpoint:" + organization + r.URL.Path} {
		result, err := b.limiter.Allow(r.Context(), subject, redis_rate.PerHour(b.PerHour))
		if err != nil {
			return caddyhttp.Error(http.StatusServiceUnavailable, err)
		}
		if result.Allowed == 0 {
			return caddyhttp.Error(http.StatusTooManyRequests, nil)
		}
		remaining = min(remaining, result.Remaining)
	}
	used, err := b.client.IncrBy(r.Context(), "units:"+organization, 1).Result()
	if err != nil {
		return caddyhttp.Error(http.StatusServiceUnavailable, err)
	}

	r.Header.Del("X-Api-Key")
	w.Header().Set("Ratelimit-Remaining", strconv.Itoa(remaining))
	w.Header().Set("Tascha-Api-Units-Used", strconv.FormatInt(used, 10))
	return next.ServeHTTP(w, r)
}

var (
	_ caddy.Provisioner           = (*Baseline)(nil)
	_ caddy.CleanerUpper          = (*Baseline)(nil)
	_ caddyhttp.MiddlewareHandler = (*Baseline)(nil)
)
