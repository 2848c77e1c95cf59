package redis

import (
	"github.com/tinylib/msgp/msgp"
)

// list is a MessagePack array under construction. A script gets its program as a few of these in one argument,
// which Redis unpacks far faster than as many arguments.
type list struct {
	n     int
	bytes []byte
}

func (l *list) reset() { l.n, l.bytes = 0, l.bytes[:0] }

func (l *list) int(n int) { l.int64(int64(n)) }

func (l *list) int64(n int64) {
	l.n, l.bytes = l.n+1, msgp.AppendUint64(l.bytes, uint64(n))
}

// signed is for numbers that may be negative.
func (l *list) signed(n int64) { l.n, l.bytes = l.n+1, msgp.AppendInt64(l.bytes, n) }

func (l *list) bool(b bool) { l.n, l.bytes = l.n+1, msgp.AppendBool(l.bytes, b) }

func (l *list) string(s string) { l.n, l.bytes = l.n+1, msgp.AppendString(l.bytes, s) }

func (l *list) text(b []byte) { l.n, l.bytes = l.n+1, msgp.AppendStringFromBytes(l.bytes, b) }

// nest adds the other list as one element, and empties it.
func (l *list) nest(other *list) {
	l.n, l.bytes = l.n+1, other.appendTo(l.bytes)
	other.reset()
}

func (l *list) appendTo(b []byte) []byte {
	return append(msgp.AppendArrayHeader(b, uint32(l.n)), l.bytes...)
}

// program joins values and lists into a script's argument, and empties them. The values may be nil.
func program(values *list, lists ...*list) []byte {
	if values == nil {
		values = new(list)
	}
	size := len(values.bytes)
	for _, l := range lists {
		size += 5 + len(l.bytes)
	}
	b := append(make([]byte, 0, size), values.bytes...)
	values.reset()
	for _, l := range lists {
		b = l.appendTo(b)
		l.reset()
	}
	return b
}

// keyList is a script's KEYS under construction.
type keyList []any

// add returns the key's index in Lua.
func (k *keyList) add(key string) int {
	*k = append(*k, key)
	return len(*k)
}
