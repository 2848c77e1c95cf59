package embedded

import (
	"bytes"
	"crypto/rand"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/meter"
)

// BenchmarkSwapBatch writes 1,000 records with scattered IDs, as an import does. -benchtime 1000x makes a million.
func BenchmarkSwapBatch(b *testing.B) {
	s, err := Open(b.TempDir(), nil)
	require.NoError(b, err)
	defer func() { require.NoError(b, s.Close()) }()
	swaps, value := make([]meter.Swap, 1000), bytes.Repeat([]byte("x"), 200)
	for b.Loop() {
		for i := range swaps {
			swaps[i] = meter.Swap{Kind: "key", ID: rand.Text(), New: value}
		}
		_, err := s.Swap(b.Context(), swaps...)
		require.NoError(b, err)
	}
}
