package testenv_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

func TestNodeComesBackWithItsData(t *testing.T) {
	t.Parallel()
	node := testenv.Redis(t).Nodes[0]
	require.NoError(t, node.Client.Set(t.Context(), "k", "v", 0).Err())

	node.Freeze()
	testenv.WaitFor(t, "silence", func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		if node.Client.Ping(ctx).Err() == nil {
			return errors.New("it answers")
		}
		return nil
	})
	node.Thaw()
	require.NoError(t, node.Client.Ping(t.Context()).Err())

	node.Kill()
	assert.False(t, node.Running())
	node.Restart()
	assert.Equal(t, "v", node.Client.Get(t.Context(), "k").Val())
}

func TestSentinelsPromoteTheReplica(t *testing.T) {
	t.Parallel()
	group := testenv.Sentinel(t)
	old := group.Primary()
	promoted := group.Failover()
	assert.NotEqual(t, old.Addr, promoted.Addr)
	assert.NoError(t, promoted.Client.Set(t.Context(), "k", "v", 0).Err())
}

func TestClusterReplicaTakesOver(t *testing.T) {
	t.Parallel()
	cluster := testenv.ReplicatedCluster(t)
	require.Len(t, cluster.Primaries(), 3)
	const key = "b" // in slot 3300, on the first shard
	_, moved := redis.IsMovedError(cluster.Nodes[1].Client.Get(t.Context(), key).Err())
	require.True(t, moved)

	cluster.Nodes[0].Kill()
	testenv.WaitFor(t, "the replica to take writes", func() error {
		return cluster.Nodes[3].Client.Set(t.Context(), key, "v", 0).Err()
	})
}
