package redis

import (
	"errors"

	"github.com/quotagate/quotagate/internal/meter"
)

// A manifest is stored with each call, and tells another gateway what the call's claims hold. It is a MessagePack
// array: the format version and the month, then for each claim its ledger, its cost, its credential if that has a cap,
// its idempotency key, and the number of its concurrency counters followed by the rule and subject of each.

func writeManifestHead(l *list, c *call) {
	l.int(meter.FormatVersion)
	l.int(int(c.period.Month))
}

func writeManifestClaim(l *list, claim *meter.Claim) {
	l.string(claim.Ledger)
	l.int64(claim.Cost)
	if claim.Cap != nil {
		l.string(claim.Credential)
	} else {
		l.string("")
	}
	if claim.Idempotency != nil {
		l.text(claim.Idempotency.Key[:])
	} else {
		l.string("")
	}
	slots := 0
	for _, counter := range claim.Counters {
		if counter.Rule.Algorithm == meter.Concurrency {
			slots++
		}
	}
	l.int(slots)
	for i := 0; slots > 0; i++ {
		if counter := claim.Counters[i]; counter.Rule.Algorithm == meter.Concurrency {
			l.string(counter.Rule.ID)
			l.string(counter.Subject)
			slots--
		}
	}
}

// readManifest returns as much of n claims as it takes to release them.
func readManifest(manifest string, n int) (meter.Month, []*meter.Claim, error) {
	r := reader{rest: []byte(manifest)}
	r.array()
	if version := r.int(); version != meter.FormatVersion {
		return 0, nil, errors.New("a call's manifest has an unknown version")
	}
	month := meter.Month(r.int())
	claims := make([]*meter.Claim, n)
	for i := range claims {
		claim := &meter.Claim{Ledger: r.string(), Cost: r.int(), Credential: r.string()}
		if claim.Credential != "" {
			claim.Cap = new(int64)
		}
		if key := r.string(); key != "" {
			claim.Idempotency = &meter.Idempotency{}
			copy(claim.Idempotency.Key[:], key)
		}
		for slots := r.int(); slots > 0 && r.err == nil; slots-- {
			rule := &meter.Rule{ID: r.string(), Limit: meter.Limit{Algorithm: meter.Concurrency}}
			claim.Counters = append(claim.Counters, meter.Counter{Rule: rule, Subject: r.string()})
		}
		claims[i] = claim
	}
	return month, claims, r.err
}
