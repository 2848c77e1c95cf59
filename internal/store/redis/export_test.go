package redis

import "github.com/quotagate/quotagate/internal/meter"

// AdmitTogether decides claims as one batch, which Admit does only by chance. It fetches no stored answers.
func (s *Store) AdmitTogether(claims []*meter.Claim) ([]meter.Verdict, error) {
	verdicts, waiting := make([]meter.Verdict, len(claims)), make([]*waiter, len(claims))
	for i, claim := range claims {
		waiting[i] = &waiter{partition: meter.PartitionOf(claim.Ledger), claim: claim, verdict: &verdicts[i], done: make(chan error, 1)}
	}
	s.shardOf(0).decide(waiting, s.opt.Timeout)
	for _, w := range waiting {
		if err := <-w.done; err != nil {
			return nil, err
		}
	}
	return verdicts, nil
}
