package redis

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	// maxResends bounds the tries after a broken connection. A pool may hold several that are dead.
	maxResends = 3
	// migrationPause is the wait for a slot whose keys are on two nodes.
	migrationPause = 5 * time.Millisecond
)

// command is one Redis command on the keys of one partition. It must be safe to run twice, unless once is set.
type command struct {
	partition int
	script    *script
	args      []any
	once      bool

	reply any
	err   error
	// unsure says that a try went out and got no reply, so Redis may have run it or may yet.
	unsure bool
	// redirected says that another node than the expected one answered.
	redirected bool
}

func plain(partition int, args ...any) *command { return &command{partition: partition, args: args} }

func (c *command) text() string {
	text, _ := c.reply.(string)
	return text
}

func (c *command) list() []any {
	list, _ := c.reply.([]any)
	return list
}

// run sends commands to their shards, one pipeline each, and returns the first error.
func (s *Store) run(ctx context.Context, commands ...*command) error {
	ctx, cancel := context.WithTimeout(ctx, s.opt.patience())
	defer cancel()
	s.route(ctx, commands)
	for _, c := range commands {
		if c.err != nil {
			return c.err
		}
	}
	return nil
}

func (s *Store) route(ctx context.Context, commands []*command) {
	if len(commands) == 0 {
		return
	}
	if s.cluster == nil {
		s.shardOf(0).exchange(ctx, commands)
		return
	}
	var wg sync.WaitGroup
	groups := s.byShard(commands)
	for sh, group := range groups {
		if len(groups) == 1 {
			sh.exchange(ctx, group)
		} else {
			wg.Go(func() { sh.exchange(ctx, group) })
		}
	}
	wg.Wait()
}

func (s *Store) byShard(commands []*command) map[*shard][]*command {
	groups := map[*shard][]*command{}
	for _, c := range commands {
		sh := s.shardOf(c.partition)
		groups[sh] = append(groups[sh], c)
	}
	return groups
}

// exchange runs commands on the shard, unless its breaker is open.
func (sh *shard) exchange(ctx context.Context, commands []*command) {
	if err := sh.breaker.err(); err != nil {
		for _, c := range commands {
			c.err = err
		}
		return
	}
	sh.send(ctx, commands)
}

// send runs commands until each has its reply or an error that another try would not mend.
func (sh *shard) send(ctx context.Context, commands []*command) {
	var silence error
	for try, left := 0, commands; len(left) > 0; try++ {
		var again []*command
		silence = nil
		for i, cmd := range sh.pipeline(ctx, left) {
			c := left[i]
			c.reply, c.err = cmd.Result()
			if isRedirect(c.err) {
				sh.store.follow(ctx, c)
			}
			var refusal goredis.Error
			switch {
			case c.err == nil || errors.Is(c.err, goredis.Nil):
				c.err = nil
			case c.useSource():
				again = append(again, c)
			case errors.As(c.err, &refusal):
				// go-redis drops the connection to a demoted primary, so the next try asks Sentinel.
				if goredis.IsReadOnlyError(c.err) && try < maxResends {
					again = append(again, c)
				}
			default:
				silence = c.err
				c.unsure = c.unsure || !isDialError(c.err)
				if !c.once && try < maxResends && !isDialError(c.err) && !isTimeout(c.err) {
					again = append(again, c)
				}
			}
		}
		left = again
	}
	sh.heard(silence)
	for _, c := range commands {
		if c.err != nil {
			c.err = unavailable(c.err)
		}
	}
}

func (sh *shard) pipeline(ctx context.Context, commands []*command) []*goredis.Cmd {
	cmds := make([]*goredis.Cmd, len(commands))
	if len(commands) == 1 {
		cmds[0] = sh.client.Do(ctx, commands[0].args...)
		return cmds
	}
	pipe := sh.client.Pipeline()
	for i, c := range commands {
		cmds[i] = pipe.Do(ctx, c.args...)
	}
	if _, err := pipe.Exec(ctx); err != nil {
		for _, cmd := range cmds {
			if cmd.Err() == nil && cmd.Val() == nil { // the pipeline failed before this command's reply
				cmd.SetErr(err)
			}
		}
	}
	return cmds
}

// useSource makes the command carry its script, if Redis has just said that it does not know it.
func (c *command) useSource() bool {
	if c.script == nil || c.args[0] == "eval" || !goredis.HasErrorPrefix(c.err, "NOSCRIPT") {
		return false
	}
	c.args[0], c.args[1] = "eval", c.script.source
	return true
}

// follow hands a command whose slot is moving to the cluster client, which knows the redirections.
func (s *Store) follow(ctx context.Context, c *command) {
	if s.cluster == nil {
		c.err = fmt.Errorf("this Redis is a Cluster, so its URL must start with redis+cluster://: %w", c.err)
		return
	}
	// The cluster client resends without saying so.
	c.redirected, c.unsure = true, true
	for isRedirect(c.err) || c.useSource() {
		if c.reply, c.err = s.cluster.Do(ctx, c.args...).Result(); !isRedirect(c.err) {
			continue
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(migrationPause):
		}
	}
}

func isRedirect(err error) bool {
	return err != nil && (goredis.HasErrorPrefix(err, "MOVED") || goredis.HasErrorPrefix(err, "ASK") ||
		goredis.HasErrorPrefix(err, "TRYAGAIN"))
}

func isDialError(err error) bool {
	var op *net.OpError
	return errors.As(err, &op) && op.Op == "dial"
}

func isTimeout(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) || errors.Is(err, os.ErrDeadlineExceeded)
}

func unavailable(cause error) error {
	if errors.Is(cause, meter.ErrUnavailable) {
		return cause
	}
	return fmt.Errorf("%w: %w", meter.ErrUnavailable, cause)
}

var (
	errTimeout  = unavailable(errors.New("Redis did not answer in time")) //nolint:staticcheck // a proper noun
	errBadReply = unavailable(errors.New("a script's reply cannot be read"))
	errClosed   = unavailable(errors.New("it is closed"))
)
