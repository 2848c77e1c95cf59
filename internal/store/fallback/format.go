package fallback

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"

	"github.com/quotagate/quotagate/internal/meter"
)

// Format 1 of the journal has two buckets of rows. "|" is meter.Separator, and a figure is 8 bytes, big-endian.
//
//	open    YYYY-MM|LEDGER|CREDENTIAL|DAY|OPERATION -> requests, units
//	sealed  YYYY-MM|LEDGER|CREDENTIAL|DAY|OPERATION -> requests, units, the parcel's ID
//
// Open rows still grow, and that bucket's sequence counts the appends. A book has at most one sealed parcel.
const (
	openBucket   = "open"
	sealedBucket = "sealed"

	figuresBytes = 16
)

func bookKey(b book) []byte {
	return []byte(b.month.String() + meter.Separator + b.ledger + meter.Separator)
}

func rowKey(b book, row meter.Row) []byte {
	return append(bookKey(b), row.Credential+meter.Separator+strconv.Itoa(row.Day)+meter.Separator+row.Operation...)
}

func encodeValue(requests, units int64, id string) []byte {
	value := binary.BigEndian.AppendUint64(make([]byte, 0, figuresBytes+len(id)), uint64(requests))
	return append(binary.BigEndian.AppendUint64(value, uint64(units)), id...)
}

// decodeFigures returns zeros if there is no value.
func decodeFigures(value []byte) (requests, units int64) {
	if len(value) < figuresBytes {
		return 0, 0
	}
	return int64(binary.BigEndian.Uint64(value)), int64(binary.BigEndian.Uint64(value[8:]))
}

func decodeID(value []byte) string { return string(value[min(len(value), figuresBytes):]) }

func decodeRow(key, value []byte) (b book, row meter.Row, id string, err error) {
	parts := strings.SplitN(string(key), meter.Separator, 5)
	if len(parts) < 5 || len(value) < figuresBytes {
		return b, row, "", fmt.Errorf("row %.200q is cut short", key)
	}
	b.ledger, row.Credential, row.Operation = parts[1], parts[2], parts[4]
	row.Requests, row.Units = decodeFigures(value)
	if b.month, err = meter.ParseMonth(parts[0]); err == nil {
		row.Day, err = strconv.Atoi(parts[3])
	}
	return b, row, decodeID(value), err
}
