// Package fault does harm to the Redis servers of package testenv, for the fault tests and the chaos run.
package fault

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/quotagate/quotagate/internal/testenv"
)

// Do runs a command that must succeed on one node, and returns its reply.
func Do(t testenv.T, node *testenv.Node, command ...any) any {
	t.Helper()
	reply, err := node.Client.Do(context.Background(), command...).Result()
	if err != nil {
		t.Fatalf("%.8v on %s: %v", command, node.Addr, err)
	}
	return reply
}

// Info returns one field of INFO, or "" if there is none or the node does not answer.
func Info(node *testenv.Node, section, field string) string {
	for line := range strings.Lines(node.Client.Info(context.Background(), section).Val()) {
		if value, ok := strings.CutPrefix(strings.TrimSpace(line), field+":"); ok {
			return value
		}
	}
	return ""
}

// ReplicaOf waits until a replica of primary is in step with it, and returns the replica.
func ReplicaOf(t testenv.T, d *testenv.Deployment, primary *testenv.Node) *testenv.Node {
	t.Helper()
	at := -1
	testenv.WaitFor(t, "a replica of "+primary.Addr, func() error {
		at = slices.IndexFunc(d.Nodes, func(n *testenv.Node) bool {
			return n.Running() && Info(n, "replication", "master_port") == testenv.Port(primary.Addr) &&
				Info(n, "replication", "master_link_status") == "up"
		})
		if at < 0 {
			return errors.New("none is connected")
		}
		ctx, pipe := context.Background(), primary.Client.Pipeline()
		pipe.Publish(ctx, "fault", "")
		wait := pipe.Do(ctx, "WAIT", 1, 100)
		if _, err := pipe.Exec(ctx); err != nil || wait.Val() == int64(0) {
			return errors.Join(errors.New("it has not caught up"), err)
		}
		return nil
	})
	return d.Nodes[at]
}

// Detach freezes a replica and ends its link, so that it misses all that the primary writes from now on.
func Detach(t testenv.T, primary, replica *testenv.Node) {
	t.Helper()
	replica.Freeze()
	Do(t, primary, "CLIENT", "KILL", "TYPE", "replica")
}

// AwaitPromotion waits until a replica has become a primary.
func AwaitPromotion(t testenv.T, replica *testenv.Node) {
	t.Helper()
	testenv.WaitFor(t, "the promotion of "+replica.Addr, func() error {
		if role := Info(replica, "replication", "role"); role != "master" {
			return fmt.Errorf("its role is %q", role)
		}
		return nil
	})
}
