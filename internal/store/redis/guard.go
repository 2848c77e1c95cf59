package redis

import (
	"context"
	"time"

	"github.com/go-redis/redis_rate/v10"
	goredis "github.com/redis/go-redis/v9"

	"github.com/quotagate/quotagate/internal/meter"
)

// Guard implements meter.Store, with redis_rate on Redis's own clock.
func (s *Store) Guard(ctx context.Context, subject string, count int64, window time.Duration, spend bool) (time.Duration, error) {
	p := meter.PartitionOf(subject)
	sh := s.shardOf(p)
	if err := sh.breaker.err(); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, s.opt.Timeout)
	defer cancel()
	limiter := redis_rate.NewLimiter(prefixed{sh.client, s.keys.guard(p, subject)})
	n := 0
	if spend {
		n = 1
	}
	result, err := limiter.AllowN(ctx, "", redis_rate.Limit{Rate: int(count), Burst: int(count), Period: window}, n)
	switch {
	case err != nil:
		return 0, unavailable(err)
	case result.RetryAfter > 0:
		return result.RetryAfter, nil
	case spend:
		return 0, nil
	}
	// ResetAfter is the time until the whole burst is back; one more fits an interval short of a full window.
	return max(0, result.ResetAfter-(window-window/time.Duration(count))), nil
}

// prefixed puts redis_rate's one key under the store's prefix, where an ACL user may write, instead of under "rate:".
type prefixed struct {
	*goredis.Client
	key string
}

func (p prefixed) Eval(ctx context.Context, script string, _ []string, args ...any) *goredis.Cmd {
	return p.Client.Eval(ctx, script, []string{p.key}, args...)
}

func (p prefixed) EvalSha(ctx context.Context, hash string, _ []string, args ...any) *goredis.Cmd {
	return p.Client.EvalSha(ctx, hash, []string{p.key}, args...)
}
