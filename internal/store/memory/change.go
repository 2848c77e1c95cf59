package memory

import "github.com/quotagate/quotagate/internal/meter"

// Change is what happened to a ledger's month between two drains. Its units count in the engine until Saved.
// An answer is never in an earlier change than its request's confirmation, if that was settled first or with it.
type Change struct {
	Month  meter.Month
	Ledger string
	// Reserved marks the first reservation since the month was loaded, which lists the ledger even without rows.
	Reserved bool
	// Rows are distinct, and add to the saved ones.
	Rows    []meter.Row
	Answers []*Answer
	// Confirmed is the ledger's confirmed units at the drain.
	Confirmed int64
	// Budget is that of the last claim that was confirmed, or nil if there was none.
	Budget *meter.Budget

	book        *book
	credentials []*credential
}

// changed returns the change that the next drain takes.
func (b *book) changed() *Change {
	if b.change == nil {
		b.change = &Change{Month: b.month, Ledger: b.ledger.name, book: b}
		b.pins++
		b.ledger.shard.dirty = append(b.ledger.shard.dirty, b)
	}
	return b.change
}

// add confirms a row.
func (b *book) add(c *credential, row meter.Row) {
	change := b.changed()
	b.unsaved += row.Units
	c.unsaved += row.Units
	if len(c.rows) == 0 {
		change.credentials = append(change.credentials, c)
		c.pins++
	}
	for i := range c.rows {
		if r := &c.rows[i]; r.Operation == row.Operation && r.Day == row.Day {
			r.Requests += row.Requests
			r.Units += row.Units
			return
		}
	}
	c.rows = append(c.rows, row)
}

// Add confirms rows that no claim led to: all of them, or none.
func (e *Engine) Add(month meter.Month, ledger string, rows []meter.Row) error {
	s := e.lock(ledger)
	defer s.Unlock()
	b := s.ledger(ledger).book(month)
	for _, row := range rows {
		if err := e.load(b, b.credential(row.Credential)); err != nil {
			return err
		}
	}
	for _, row := range rows {
		b.add(b.credential(row.Credential), row)
	}
	return nil
}

// Drain returns the changes since the last drain. It holds one shard at a time.
func (e *Engine) Drain() []*Change {
	var changes []*Change
	for i := range e.shards {
		s := &e.shards[i]
		s.Lock()
		for _, b := range s.dirty {
			changes = append(changes, b.drain())
		}
		clear(s.dirty)
		s.dirty = s.dirty[:0]
		s.Unlock()
	}
	return changes
}

func (b *book) drain() *Change {
	change := b.change
	b.change = nil
	change.Confirmed = b.confirmed()
	change.Rows = make([]meter.Row, 0, len(change.credentials))
	for _, c := range change.credentials {
		change.Rows = append(change.Rows, c.rows...)
		c.rows = c.rows[:0]
	}
	return change
}

// Saved says that the archive now has a drained change. It is called once for each.
func (e *Engine) Saved(change *Change) {
	b := change.book
	b.ledger.shard.Lock()
	defer b.ledger.shard.Unlock()
	for _, row := range change.Rows {
		for _, t := range [...]*tally{&b.tally, &b.credentials[row.Credential].tally} {
			t.unsaved -= row.Units
			t.saved += row.Units
		}
	}
	for _, answer := range change.Answers {
		if b.ledger.answers[answer.Key] == answer {
			delete(b.ledger.answers, answer.Key)
		}
		e.answerBytes.Add(-int64(len(answer.Body)))
	}
	for _, c := range change.credentials {
		c.pins--
	}
	b.pins--
}

// Undrained returns the ledger's rows that the next drain would take.
func (e *Engine) Undrained(month meter.Month, ledger string) []meter.Row {
	s := e.lock(ledger)
	defer s.Unlock()
	var rows []meter.Row
	if b := s.ledgers[ledger].find(month); b != nil && b.change != nil {
		for _, c := range b.change.credentials {
			rows = append(rows, c.rows...)
		}
	}
	return rows
}

// AnswerBytes returns the size of the answers that are not saved yet.
func (e *Engine) AnswerBytes() int64 { return e.answerBytes.Load() }
