package embedded

import (
	"bytes"

	bolt "go.etcd.io/bbolt"

	"github.com/quotagate/quotagate/internal/meter"
)

// maxAnswersDropped bounds one transaction, so that a day's backlog does not hold up the flushes.
const maxAnswersDropped = 20_000

// dropExpired deletes the answers and the months that are past their retention.
func (s *Store) dropExpired() error {
	now, settings := s.now(), s.settings.Load()
	var oldestKept meter.Month
	if settings.RetentionMonths > 0 {
		oldestKept = settings.Calendar.At(now).Month - meter.Month(settings.RetentionMonths)
	}
	return s.update(func(tx *bolt.Tx) error {
		answers, err := dropAnswers(tx, now.UnixMilli())
		if err != nil {
			return err
		}
		usage := tx.Bucket([]byte(usageBucket))
		if oldest, _ := usage.Cursor().First(); oldest != nil && string(oldest) < oldestKept.String() {
			return usage.DeleteBucket(oldest)
		}
		if answers == 0 {
			return errUnchanged
		}
		return nil
	})
}

func dropAnswers(tx *bolt.Tx, nowMillis int64) (int, error) {
	keys, answers := tx.Bucket([]byte(answerKeysBucket)), tx.Bucket([]byte(answersBucket))
	var expired [][]byte
	for key := range scan(answers, nil, nil) {
		if number(key, 0) > nowMillis || len(expired) == maxAnswersDropped {
			break
		}
		expired = append(expired, key)
	}
	for _, key := range expired {
		// The idempotency key may have been used again since.
		if expiry, name := key[:numberBytes], key[numberBytes:]; bytes.Equal(keys.Get(name), expiry) {
			if err := keys.Delete(name); err != nil {
				return 0, err
			}
		}
		if err := answers.Delete(key); err != nil {
			return 0, err
		}
	}
	return len(expired), nil
}
