package demo

import (
	"container/list"
	"iter"
	"slices"
)

const (
	// shelfBytes bounds the memory of one backend.
	shelfBytes = 64 << 20
	// itemBytes is about what a message, a task or a member takes apart from its text.
	itemBytes = 512
	// maxItems bounds each list of one room or chat.
	maxItems = 500
)

// shelf holds workspaces, rooms or chats. Past its budget it forgets those unused for longest.
type shelf[K comparable, V interface{ bytes() int }] struct {
	slots map[K]*list.Element
	order list.List // of *slot, the latest used first
	bytes int
}

type slot[K comparable, V any] struct {
	key   K
	value V
	bytes int
}

// use returns the value under key, which create makes if there is none. The caller may change it until the next use.
func (s *shelf[K, V]) use(key K, create func() V) V {
	s.reweigh()
	e, ok := s.slots[key]
	if !ok {
		if s.slots == nil {
			s.slots = map[K]*list.Element{}
		}
		e = s.order.PushFront(&slot[K, V]{key: key, value: create()})
		s.slots[key] = e
	}
	s.order.MoveToFront(e)
	return e.Value.(*slot[K, V]).value
}

// reweigh weighs the value that was used last, the only one that can have grown, and makes room for it.
func (s *shelf[K, V]) reweigh() {
	if s.order.Len() == 0 {
		return
	}
	last := s.order.Front().Value.(*slot[K, V])
	s.bytes -= last.bytes
	last.bytes = last.value.bytes()
	s.bytes += last.bytes
	for s.bytes > shelfBytes {
		oldest := s.order.Remove(s.order.Back()).(*slot[K, V])
		delete(s.slots, oldest.key)
		s.bytes -= oldest.bytes
	}
}

func (s *shelf[K, V]) all() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for e := s.order.Front(); e != nil; e = e.Next() {
			if held := e.Value.(*slot[K, V]); !yield(held.key, held.value) {
				return
			}
		}
	}
}

// push appends item. A full list loses its oldest item after the first few, whose IDs are well known.
func push[T any](items []T, item T, keep int) []T {
	if len(items) >= maxItems {
		items = slices.Delete(items, keep, keep+1)
	}
	return append(items, item)
}
