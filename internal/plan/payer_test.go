package plan_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/plan"
)

func TestAPackedCallerComesBackWhole(t *testing.T) {
	for _, c := range []meter.Caller{
		{User: "ann", Key: "key_1", Actor: meter.ActorApp},
		{Organization: "acme", Key: "key_1", Actor: meter.ActorAgent, Test: true},
		{User: "山田", Organization: "test:org:株式会社", Client: "client:x", Actor: meter.ActorUser},
		{User: "org:acme", Client: "app", Test: true},
	} {
		packed := plan.Pack(&c)
		got := packed.Unpack()
		assert.Equal(t, c, got.Caller)
		assert.Equal(t, c.Account(), got.Account)
		assert.Equal(t, meter.Ledger(c.Account(), c.Test), got.Ledger)
	}
}
