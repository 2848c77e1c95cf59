package redis

import (
	"bytes"
	"strconv"
	"sync"

	"github.com/quotagate/quotagate/internal/meter"
)

type ledgerKey struct {
	ledger string
	month  meter.Month
}

// ledgerSum is what the endings change in one ledger's month.
type ledgerSum struct {
	ledgerKey
	budget *meter.Budget
	change int64
	// asked says that a request waits for the used units.
	asked       bool
	used        int64
	credentials []credentialSum
	// index finds a credential once there are too many to search.
	index map[string]int
}

const maxSearched = 16

type credentialSum struct {
	credential string
	rows       []meter.Row
}

type callChange struct {
	call  *call
	flags []byte
	renew bool
}

// effects is the sum of some endings in one slot: the program of lua/settle.lua.
type effects struct {
	store   *Store
	group   int
	endings []ending

	calls       []callChange
	callIndex   map[*call]int
	ledgers     []ledgerSum
	ledgerIndex map[ledgerKey]int

	keys        keyList
	answers     []any
	returns     list
	idempotency list
}

// sum adds up the endings. A part that Redis no longer holds has no effect.
func (s *Store) sum(group int, endings []ending) *effects {
	f := &effects{
		store: s, group: group, endings: endings,
		callIndex: map[*call]int{}, ledgerIndex: make(map[ledgerKey]int, min(len(endings), 128)),
		keys: keyList{s.keys.calls(group), s.keys.leases(group)},
	}
	for i := range endings {
		e := &endings[i]
		t := e.ticket
		flags := f.change(t.call).flags
		var holds byte
		if t.index < len(flags) {
			holds = flags[t.index] - '0'
			flags[t.index] = '0' + holds&^e.parts
		}
		if e.parts&^holds != 0 {
			s.noteLost(e)
			e.parts &= holds
		}
		if e.done != nil && t.claim.Ledger != "" {
			f.ledger(t).asked = true
		}
		if e.parts&(holdsUnits|holdsNothing) != 0 {
			f.giveBack(e)
		}
		if e.parts&holdsUnits != 0 && t.claim.Ledger != "" {
			f.endReservation(e)
		}
		if e.parts&holdsSlots != 0 {
			f.freeSlots(e)
		}
	}
	return f
}

func (f *effects) change(c *call) *callChange {
	i, ok := f.callIndex[c]
	if !ok {
		i = len(f.calls)
		f.callIndex[c] = i
		f.calls = append(f.calls, callChange{call: c, flags: bytes.Clone(c.flags)})
	}
	return &f.calls[i]
}

func (f *effects) ledger(t *ticket) *ledgerSum {
	key := ledgerKey{t.claim.Ledger, t.call.period.Month}
	i, ok := f.ledgerIndex[key]
	if !ok {
		i = len(f.ledgers)
		f.ledgerIndex[key] = i
		f.ledgers = append(f.ledgers, ledgerSum{ledgerKey: key})
	}
	return &f.ledgers[i]
}

func (f *effects) endReservation(e *ending) {
	t, claim := e.ticket, e.ticket.claim
	sum := f.ledger(t)
	sum.change -= claim.Cost
	if e.Charge == meter.Confirm {
		sum.change += e.Cost
		sum.budget = claim.Budget
		sum.credential(claim.Credential).add(t.call.day, claim.Operation, e.Cost)
	}
	if claim.Cap != nil && claim.Cost > 0 {
		f.unhold(claim.Ledger, capField(sum.month.String())+claim.Credential, claim.Cost)
	}
}

func (l *ledgerSum) credential(name string) *credentialSum {
	if l.index == nil && len(l.credentials) > maxSearched {
		l.index = map[string]int{}
		for i, c := range l.credentials {
			l.index[c.credential] = i
		}
	}
	if l.index == nil {
		for i := range l.credentials {
			if l.credentials[i].credential == name {
				return &l.credentials[i]
			}
		}
	} else if i, ok := l.index[name]; ok {
		return &l.credentials[i]
	} else {
		l.index[name] = len(l.credentials)
	}
	l.credentials = append(l.credentials, credentialSum{credential: name})
	return &l.credentials[len(l.credentials)-1]
}

func (c *credentialSum) add(day int, operation string, units int64) {
	for i := range c.rows {
		if row := &c.rows[i]; row.Day == day && row.Operation == operation {
			row.Requests, row.Units = row.Requests+1, row.Units+units
			return
		}
	}
	c.rows = append(c.rows, meter.Row{Day: day, Operation: operation, Requests: 1, Units: units})
}

func (f *effects) giveBack(e *ending) {
	if !e.undo && !e.GiveBack {
		return
	}
	t := e.ticket
	for i, counter := range t.claim.Counters {
		if rule := counter.Rule; t.spent&(1<<i) != 0 && rule.Algorithm != meter.Concurrency && (e.undo || counter.Shared()) {
			f.addReturn(homeOf(t.claim, counter), rule.ID+counter.Subject, rule.Limit, t.call.atMillis)
		}
	}
}

func (f *effects) unhold(ledger, field string, n int64) {
	f.addReturn(homeKey{heldHome, ledger}, field, meter.Limit{Algorithm: meter.Concurrency, Count: n}, 0)
}

func (f *effects) addReturn(home homeKey, field string, limit meter.Limit, atMillis int64) {
	f.returns.int(f.keys.add(f.store.keys.home(home, "")))
	f.returns.string(field)
	f.returns.int(int(limit.Algorithm))
	f.returns.int64(limit.Count)
	f.returns.int64(limit.Window.Milliseconds())
	f.returns.int64(atMillis)
}

func (f *effects) freeSlots(e *ending) {
	claim := e.ticket.claim
	for _, counter := range claim.Counters {
		if counter.Rule.Algorithm == meter.Concurrency {
			f.unhold(claim.Ledger, counter.Rule.ID+counter.Subject, 1)
		}
	}
	if claim.Idempotency == nil {
		return
	}
	f.idempotency.int(f.keys.add(f.store.keys.answer(claim.Ledger, claim.Idempotency.Key)))
	if e.Answer == nil {
		f.idempotency.int(0)
	} else {
		f.answers = append(f.answers, e.Answer)
		f.idempotency.int(1 + len(f.answers))
	}
	f.idempotency.text(claim.Idempotency.Fingerprint[:])
}

var settleLists = sync.Pool{New: func() any { return new([7]list) }}

func (f *effects) command(renewBefore int64) *command {
	s := f.store
	lists := settleLists.Get().(*[7]list)
	defer settleLists.Put(lists)
	head, ids, calls, sums, ledgers, fields, amounts := &lists[0], &lists[1], &lists[2], &lists[3], &lists[4], &lists[5], &lists[6]
	head.int64(s.givenMillis())
	head.int64(s.opt.Lease.Milliseconds())
	head.int64(meter.AnswerRetention.Milliseconds())

	for i := range f.calls {
		change := &f.calls[i]
		ids.string(change.call.id)
		writeFlags(calls, change.call.flags)
		if allEnded(change.flags) && !change.call.unsure {
			change.flags = nil
		}
		writeFlags(calls, change.flags)
		change.renew = change.call.leaseMillis < renewBefore
		calls.bool(change.renew)
	}
	now := s.Now()
	for i := range f.ledgers {
		sum := &f.ledgers[i]
		month, p := s.month(sum.month), meter.PartitionOf(sum.ledger)
		f.keys = append(f.keys, month.used[p])
		usedKey := len(f.keys)
		if sum.asked = sum.asked || sum.change != 0; sum.asked {
			sums.int(usedKey)
			sums.string(sum.ledger)
			sums.string(strconv.FormatInt(sum.change, 10))
		}
		if len(sum.credentials) > 0 {
			sum.writeRows(fields, amounts)
			ledgers.int(f.keys.add(s.keys.rows(p, month.name, sum.ledger)))
			ledgers.int(fields.n)
			ledgers.int(usedKey)
			ledgers.string(sum.ledger)
			ledgers.int64(month.keptMillis(now))
		}
	}
	argv := append([]any{program(head, ids, calls, sums, ledgers, fields, amounts, &f.returns, &f.idempotency)}, f.answers...)
	return settleScript.command(f.group, f.keys, argv...)
}

func writeFlags(l *list, flags []byte) {
	if flags == nil {
		l.bool(false)
	} else {
		l.text(flags)
	}
}

// writeRows writes the ledger's total, then each credential's total and rows.
func (l *ledgerSum) writeRows(fields, amounts *list) {
	var scratch [192]byte
	writeTotal := func(credentials []credentialSum) {
		var requests, units int64
		for _, c := range credentials {
			for _, row := range c.rows {
				requests, units = requests+row.Requests, units+row.Units
			}
		}
		amounts.int64(requests)
		amounts.int64(units)
	}
	fields.string(totalField)
	writeTotal(l.credentials)
	for i, c := range l.credentials {
		fields.text(append(append(scratch[:0], credentialField...), c.credential...))
		writeTotal(l.credentials[i : i+1])
		for _, row := range c.rows {
			fields.text(appendRowField(scratch[:0], row.Day, c.credential, row.Operation))
			amounts.int64(row.Requests)
			amounts.int64(row.Units)
		}
	}
}

// read takes in the script's reply. It reports whether the endings must be summed again, with the flags it has learnt.
func (f *effects) read(c *command) (again bool, err error) {
	for i := 0; c.unsure && i < len(f.endings); i++ {
		f.endings[i].unsure = true
	}
	if c.err != nil {
		return false, c.err
	}
	if stored := c.list(); len(stored) == len(f.calls) {
		for i, change := range f.calls {
			f.endings = append(f.endings, change.call.learnFlags(bytesOf(stored[i]))...)
		}
		return true, nil
	}
	r := reader{rest: []byte(c.text())}
	figures := r.ints()
	if r.err != nil || len(figures) != f.figures() {
		return false, errBadReply
	}
	f.noteCalls(figures[0])
	figures = figures[1:]
	for i := range f.ledgers {
		if sum := &f.ledgers[i]; sum.asked {
			sum.used, figures = figures[0], figures[1:]
		}
	}
	observer := f.store.observer()
	for i := range f.ledgers {
		if sum := &f.ledgers[i]; len(sum.credentials) > 0 {
			observer.Confirmed(sum.ledger, sum.month, figures[0], sum.budget)
			figures = figures[1:]
		}
	}
	for i := range f.endings {
		if e := &f.endings[i]; e.done != nil {
			e.answer(f.ledger(e.ticket).used, nil)
		} else if e.ticket.call.lapsed && e.endsReservation() {
			observer.Event(meter.EventExpired, 1)
		}
	}
	return false, nil
}

func (f *effects) figures() int {
	n := 1
	for _, sum := range f.ledgers {
		if sum.asked {
			n++
		}
		n += min(1, len(sum.credentials))
	}
	return n
}

func (f *effects) noteCalls(nowMillis int64) {
	for _, change := range f.calls {
		c := change.call
		c.flags = change.flags
		if change.renew && c.flags != nil {
			c.leaseMillis = nowMillis + f.store.opt.Lease.Milliseconds()
		}
		if allEnded(c.flags) {
			c.shard.settler.locked(func() { delete(c.shard.settler.open, c.id) })
		}
	}
}
