package memory

import (
	"cmp"
	"slices"

	"github.com/quotagate/quotagate/internal/meter"
)

// SumRows sorts rows by day, credential and operation, and adds up those that have all three in common, in place.
func SumRows(rows []meter.Row) []meter.Row {
	slices.SortFunc(rows, compareRows)
	sums := rows[:0]
	for _, row := range rows {
		if last := len(sums) - 1; last >= 0 && compareRows(sums[last], row) == 0 {
			sums[last].Requests += row.Requests
			sums[last].Units += row.Units
		} else {
			sums = append(sums, row)
		}
	}
	return sums
}

func compareRows(a, b meter.Row) int {
	return cmp.Or(cmp.Compare(a.Day, b.Day), cmp.Compare(a.Credential, b.Credential), cmp.Compare(a.Operation, b.Operation))
}
