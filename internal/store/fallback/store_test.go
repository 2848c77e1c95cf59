package fallback

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/store/embedded"
	st "github.com/quotagate/quotagate/internal/store/storetest"
)

// faults are what a test does to the way between the fallback and its primary.
type faults struct {
	// admit, if set, is the error of Admit, Ready and Guard.
	admit atomic.Pointer[error]
	// dropRows loses AddRows on its way there, and dropReplies on its way back.
	dropRows, dropReplies atomic.Bool
}

func (f *faults) fail(err error) {
	f.admit.Store(&err)
	f.dropRows.Store(true)
}

func (f *faults) mend() {
	f.admit.Store(nil)
	f.dropRows.Store(false)
}

type faulty struct {
	meter.Store
	*faults
}

func (f faulty) Ready() error {
	if err := f.admit.Load(); err != nil {
		return *err
	}
	return f.Store.Ready()
}

func (f faulty) Admit(claim *meter.Claim, v *meter.Verdict, wait time.Duration) error {
	if err := f.admit.Load(); err != nil {
		return *err
	}
	return f.Store.Admit(claim, v, wait)
}

func (f faulty) AddRows(ctx context.Context, id string, month meter.Month, ledger string, rows []meter.Row) error {
	if f.dropRows.Load() {
		return meter.ErrUnavailable
	}
	err := f.Store.AddRows(ctx, id, month, ledger, rows)
	if f.dropReplies.Load() {
		return meter.ErrUnavailable
	}
	return err
}

// over returns a site of fallback stores, with one journal, on the stores of another site.
func over(primary st.Site, f *faults) st.Site {
	return func(t *testing.T, now func() time.Time) func() meter.Store {
		open, dir := primary(t, now), t.TempDir()
		return func() meter.Store {
			s, err := Open(faulty{open(), f}, dir)
			require.NoError(t, err)
			return s
		}
	}
}

func embeddedSite(t *testing.T, now func() time.Time) func() meter.Store {
	dir := t.TempDir()
	return func() meter.Store {
		s, err := embedded.Open(dir, now)
		require.NoError(t, err)
		return s
	}
}

func newWorld(t *testing.T) (*st.World, *faults) {
	f := &faults{}
	return st.NewWorld(t, over(embeddedSite, f)), f
}

func admitError(w *st.World, claim *meter.Claim) error {
	return w.Store.Admit(claim, &meter.Verdict{}, st.Patience)
}

func journalOf(w *st.World) *journal { return w.Store.(*Store).journal }

func TestConformanceWhileThePrimaryAnswers(t *testing.T) { st.Run(t, over(embeddedSite, &faults{})) }

func TestLimitsGoOnFromTheLastReading(t *testing.T) {
	for limit, wait := range map[string]time.Duration{
		"api_key 5/10s": 8 * time.Second, "api_key 5/10s sliding": 8 * time.Second,
		"api_key 5/50s smooth": 8 * time.Second, "endpoint 5/10s per room": 8 * time.Second,
	} {
		t.Run(limit, func(t *testing.T) {
			w, f := newWorld(t)
			claim := st.Claim(1, st.Limit(limit, "a"))
			w.Call(claim)
			w.Clock.Add(2 * time.Second)
			w.Calls(2, claim)

			f.fail(meter.ErrUnavailable)
			admitted, last := w.Calls(5, claim)
			w.Equal(2, admitted)
			w.Equal(meter.Reading{Reset: wait, Full: true}, last.Readings[0])
			w.Equal(5, w.Heard.Count(meter.EventServedLocally))
			w.Clock.Add(wait)
			w.Expect(meter.Admitted, claim)
		})
	}
}

func TestAStoreThatComesAndGoesRefillsNothingHere(t *testing.T) {
	w, f := newWorld(t)
	claim := st.Claim(1, st.Limit("api_key 5/1m", "a"))
	w.Call(claim)
	f.fail(meter.ErrUnavailable)
	w.Calls(4, claim)
	f.mend()
	w.Clock.Add(time.Second)
	w.Call(claim)
	f.fail(meter.ErrUnavailable)
	w.Expect(meter.Limited, claim)
}

func TestRequestsInFlightKeepTheirSlots(t *testing.T) {
	w, f := newWorld(t)
	claim := st.Claim(1, st.Limit("concurrency organization 2", ""))
	before := w.Admit(claim)
	f.fail(meter.ErrUnavailable)
	w.Expect(meter.Admitted, claim)
	w.Expect(meter.Limited, claim)
	w.Settle(before, st.Confirm(1))
	w.Expect(meter.Admitted, claim)
}

func TestUnitsGoOnFromTheLastBalance(t *testing.T) {
	w, f := newWorld(t)
	w.Settle(w.Admit(st.Claim(1, st.Units(10), st.Cap(6))), st.Confirm(4))
	w.Clock.Add(time.Second)
	w.Settle(w.Admit(st.Claim(2, st.Units(10), st.Cap(6))), st.Release())

	f.fail(meter.ErrUnavailable)
	w.NoError(w.Store.Ready())
	admitted, _ := w.Calls(5, st.Claim(1, st.Units(10), st.Cap(6)))
	w.Equal(2, admitted)
	admitted, last := w.Calls(9, st.Claim(1, st.Units(10), st.Credential("key_b")))
	w.Equal(4, admitted)
	w.EqualValues(10, last.Used)

	w.At("2026-08-01T00:00:00Z")
	admitted, _ = w.Calls(9, st.Claim(1, st.Units(10), st.Cap(6)))
	w.Equal(6, admitted, "a new month starts from 0")

	f.mend()
	w.Billed(st.Month, st.Acme, 10, 0)
	w.Billed(st.Month+1, st.Acme, 6, 0)
	w.Empty(journalOf(w).books())
}

func TestWhatIsNotServedLocally(t *testing.T) {
	w, f := newWorld(t)
	w.Call(st.Claim(1, st.Units(10)))
	f.fail(meter.ErrUnavailable)
	w.Call(st.Claim(1, st.Ledger("org:unlimited")))
	for name, claim := range map[string]*meter.Claim{
		"an idempotency key":            st.Claim(1, st.Idempotent("k", "r")),
		"an unknown balance":            st.Claim(1, st.Units(10), st.Ledger("org:unknown")),
		"a balance only counted here":   st.Claim(1, st.Units(10), st.Ledger("org:unlimited")),
		"a cap whose use was not asked": st.Claim(1, st.Cap(10)),
	} {
		w.ErrorIs(admitError(w, claim), meter.ErrUnavailable, name)
	}
	for _, err := range []error{meter.ErrOverloaded, fmt.Errorf("%w: %w", meter.ErrUnavailable, meter.ErrNewerFormat)} {
		f.fail(err)
		w.ErrorIs(admitError(w, st.Claim(1)), err)
		w.ErrorIs(w.Store.Ready(), err)
	}
}

func TestJournalledUnitsCannotBeSpentAgain(t *testing.T) {
	w, f := newWorld(t)
	w.Call(st.Claim(1, st.Units(10), st.Cap(7)))
	f.fail(meter.ErrUnavailable)
	w.Calls(5, st.Claim(1, st.Units(10), st.Cap(7)))
	w.Restart()

	f.admit.Store(nil) // the primary decides again, and has not had the rows
	admitted, last := w.Calls(5, st.Claim(1, st.Units(10), st.Cap(7)))
	w.Equal(1, admitted)
	w.Equal([]int64{7, 7}, []int64{last.Used, last.CapUsed})
	admitted, _ = w.Calls(5, st.Claim(1, st.Units(10), st.Credential("key_b")))
	w.Equal(3, admitted)
	w.Expect(meter.OutOfUnits, st.Claim(1, st.Units(4)))

	f.mend()
	w.Billed(st.Month, st.Acme, 10, 0)
	w.EqualValues(11, w.Expect(meter.Admitted, st.Claim(1, st.Units(11))).Used)
}

func TestLostRepliesAndRestartsAddNothingTwice(t *testing.T) {
	w, f := newWorld(t)
	f.fail(meter.ErrUnavailable)
	f.dropReplies.Store(true)
	f.dropRows.Store(false)
	for range 3 {
		w.Calls(2, st.Claim(3))
		w.ErrorIs(w.Store.Flush(t.Context()), meter.ErrUnavailable)
		w.Restart()
	}
	f.dropReplies.Store(false)
	w.Flush()
	w.Restart()
	w.Equal([]meter.Row{{Day: 10, Credential: st.Key, Operation: st.Operation, Requests: 6, Units: 18}}, w.Rows(st.Month, st.Acme))
}

func TestALargeLedgerGoesInSeveralParcels(t *testing.T) {
	w, f := newWorld(t)
	f.fail(meter.ErrUnavailable)
	const keys = 2*meter.MaxRowsPerWrite + 1
	for i := range keys {
		w.Call(st.Claim(int64(i%2), st.Credential(fmt.Sprint("key_", i))))
	}
	f.mend()
	w.Len(w.Rows(st.Month, st.Acme), keys)
	w.Billed(st.Month, st.Acme, keys/2, 0)
	w.Zero(journalOf(w).rows.Load())
}

func TestAFullJournalRefuses(t *testing.T) {
	w, f := newWorld(t)
	journalOf(w).maxRows = 3
	f.fail(meter.ErrUnavailable)
	for _, key := range []string{"a", "b"} {
		for range 3 {
			w.Call(st.Claim(1, st.Credential(key)))
			w.NoError(w.Store.(*Store).drain())
		}
	}
	w.NoError(w.Store.Ready(), "requests share rows")
	w.Call(st.Claim(1, st.Credential("c")))
	w.Await("the journal to fill", func() bool { return w.Store.Ready() != nil })
	w.ErrorIs(admitError(w, st.Claim(1)), meter.ErrUnavailable)
	w.Equal(1, w.Heard.Count(meter.EventJournalFull))

	f.mend()
	w.Billed(st.Month, st.Acme, 7, 0)
	f.fail(meter.ErrUnavailable)
	w.Expect(meter.Admitted, st.Claim(1))
}

func TestAFullDiskStopsServingAndLosesNothing(t *testing.T) {
	w, f := newWorld(t)
	s := w.Store.(*Store)
	limitFile := func(size int) {
		s.journal.writing.Lock()
		defer s.journal.writing.Unlock()
		s.journal.db.MaxSize = size
	}
	f.fail(meter.ErrUnavailable)
	limitFile(1)
	served := int64(0)
	for ; served < 1e6; served++ {
		var v meter.Verdict
		if s.Admit(st.Claim(1, st.Credential(fmt.Sprintf("%0200d", served))), &v, st.Patience) != nil {
			break
		}
		w.Settle(&v, st.Confirm(1))
		if served%1000 == 0 {
			_ = s.drain() // it fails once the file would have to grow
		}
	}
	w.ErrorContains(s.Ready(), "journal.db")

	limitFile(0)
	w.Await("the journal to recover", func() bool { return s.Ready() == nil })
	f.mend()
	w.Billed(st.Month, st.Acme, served, 0)
}
