package storetest

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/meter"
)

func (w *World) swap(swaps ...meter.Swap) []bool {
	w.Helper()
	made, err := w.Store.Swap(w.Context(), swaps...)
	w.NoError(err)
	return made
}

// get returns the values as text, with "absent" for nil.
func (w *World) get(kind meter.Kind, ids ...string) (texts []string) {
	w.Helper()
	values, err := w.Store.Get(w.Context(), kind, ids...)
	w.NoError(err)
	for _, value := range values {
		if value == nil {
			value = []byte("absent")
		}
		texts = append(texts, string(value))
	}
	return texts
}

// list returns the IDs of records whose value is their ID.
func (w *World) list(kind meter.Kind, group string, pageSize int) (ids []string) {
	w.Helper()
	for after := ""; ; after = ids[len(ids)-1] {
		page, err := w.Store.List(w.Context(), kind, group, after, pageSize)
		w.NoError(err)
		w.LessOrEqual(len(page), pageSize)
		for _, record := range page {
			w.Equal(record.ID, string(record.Value))
			ids = append(ids, record.ID)
		}
		if len(page) < pageSize {
			return ids
		}
	}
}

// change is a swap of a key, in which "" means absent.
func change(id, from, to string) meter.Swap {
	swap := meter.Swap{Kind: "key", ID: id, Announce: true}
	if from != "" {
		swap.Old = []byte(from)
	}
	if to != "" {
		swap.New = []byte(to)
	}
	return swap
}

var recordCases = []testCase{
	{"a swap needs the old value", func(w *World) {
		w.Equal([]string{"absent"}, w.get("key", "a"))
		w.Equal([]bool{true, false, true}, w.swap(change("c", "", "1"), change("b", "0", "1"), change("a", "", "\x00\xff")))
		w.Equal([]string{"\x00\xff", "absent", "1"}, w.get("key", "a", "b", "c"))
		w.Equal([]string{"absent"}, w.get("account", "a"))
		w.Equal([]bool{false, true}, w.swap(change("a", "", "2"), change("c", "1", "2")))
		w.Equal([]bool{false}, w.swap(change("c", "1", "")))
		w.Equal([]bool{true}, w.swap(change("c", "2", "")))
		w.Equal([]string{"\x00\xff", "absent"}, w.get("key", "a", "c"))
	}},
	{"a repeated swap counts as made", func(w *World) {
		for _, swap := range []meter.Swap{change("a", "", "1"), change("a", "1", "2"), change("a", "2", "")} {
			w.Equal([]bool{true}, w.swap(swap))
			w.Equal([]bool{true}, w.swap(swap))
		}
		w.Empty(w.list("key", "", 10))
		w.Empty(w.swap())
		w.Empty(w.get("key"))
	}},
	{"one of many swaps at once wins", func(w *World) {
		var won atomic.Int64
		var writers sync.WaitGroup
		for i := range 20 {
			writers.Go(func() {
				if made, err := w.Store.Swap(w.Context(), change("a", "", fmt.Sprint(i))); assert.NoError(w.T, err) && made[0] {
					won.Add(1)
				}
			})
		}
		writers.Wait()
		w.EqualValues(1, won.Load())
	}},
	{"an announced swap makes stamps lapse at once", func(w *World) {
		for _, swap := range []meter.Swap{change("a", "", "1"), change("a", "1", "2"), change("a", "2", "")} {
			var stamp meter.Stamp
			w.Await("a fresh stamp", func() bool {
				value, s, err := w.Store.Watch(w.Context(), "key", "a")
				w.NoError(err)
				w.Equal(swap.Old, value)
				stamp = s
				return stamp.Fresh()
			})
			w.swap(swap)
			w.False(stamp.Fresh())
		}
	}},
	{"records come in pages", func(w *World) {
		var all, group []string
		for i := range 30 {
			group = append(group, fmt.Sprintf("%s%s%02d", Acme, meter.Separator, i))
			all = append(all, group[i], fmt.Sprint("key ", i))
		}
		group = append(group, Acme+meter.Separator+"鍵", Acme+meter.Separator+"\xff\xff")
		all = append(all, group[30], group[31], Acme, Acme+"2"+meter.Separator+"00")
		swaps := []meter.Swap{{Kind: "keys", ID: "other kind", New: []byte("1")}}
		for _, id := range all {
			swaps = append(swaps, change(id, "", id))
		}
		w.NotContains(w.swap(swaps...), false)

		w.Equal(group, w.list("key", Acme, 8))
		whole := w.list("key", "", 1000)
		w.ElementsMatch(all, whole)
		w.Equal(whole, w.list("key", "", 7))
		w.Empty(w.list("key", "org:none", 7))
		w.Empty(w.list("audit", "", 7))
	}},
}
