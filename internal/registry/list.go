package registry

import (
	"context"
	"strings"

	"github.com/quotagate/quotagate/internal/meter"
)

// MaxScanned bounds the records that one page of a search reads.
const MaxScanned = 20_000

// KeyQuery selects a page of keys.
type KeyQuery struct {
	// Account, if set, keeps only its keys.
	Account string
	// Search, if set, keeps keys with this text in their ID, name, owners or last four characters, in any letter case.
	Search string
	// Status, if set, keeps keys in that state.
	Status string
	// After is the cursor that the previous page returned.
	After string
	Limit int
}

// ListKeys returns a page of keys in a fixed order, and the cursor of the next page, which is empty at the end.
// A page may be short, or empty, before the end: it stops after MaxScanned records.
func (r *Registry) ListKeys(ctx context.Context, q KeyQuery) (page []*Key, next string, err error) {
	now, search := r.store.Now(), strings.ToLower(q.Search)
	wanted := func(k *Key) bool {
		return k != nil && (q.Status == "" || k.Status(now) == q.Status) && (q.Account == "" || k.Account() == q.Account) &&
			strings.Contains(strings.ToLower(strings.Join([]string{k.ID, k.Name, k.User, k.Organization, k.Last4}, "\n")), search)
	}
	if IsKeyID(search) {
		keys, err := r.Keys(ctx, search)
		if err != nil || !wanted(keys[0]) {
			return nil, "", err
		}
		return keys, "", nil
	}
	next = q.After
	for scanned, size := 0, min(q.Limit+1, batchSize); scanned < MaxScanned; scanned, size = scanned+size, batchSize {
		ids, keys, err := r.scanKeys(ctx, q.Account, next, size)
		if err != nil {
			return nil, "", err
		}
		for i, key := range keys {
			if wanted(key) {
				if len(page) == q.Limit {
					return page, next, nil
				}
				page = append(page, key)
			}
			next = ids[i]
		}
		if len(ids) < size {
			return page, "", nil
		}
	}
	return page, next, nil
}

// scanKeys reads the IDs behind after, each with its key: nil for an alias, or if the key's creation broke off.
func (r *Registry) scanKeys(ctx context.Context, account, after string, limit int) (ids []string, keys []*Key, err error) {
	if account != "" {
		prefix := account + meter.Separator
		if after != "" {
			after = prefix + after
		}
		records, err := r.store.List(ctx, KindOwned, account, after, limit)
		if err != nil {
			return nil, nil, err
		}
		for _, record := range records {
			ids = append(ids, strings.TrimPrefix(record.ID, prefix))
		}
		keys, err = r.Keys(ctx, ids...)
		return ids, keys, err
	}
	records, err := r.store.List(ctx, KindKey, "", after, limit)
	if err != nil {
		return nil, nil, err
	}
	for _, record := range records {
		key, err := keyIn(record.ID, record.Value)
		if err != nil {
			return nil, nil, err
		}
		ids, keys = append(ids, record.ID), append(keys, key)
	}
	return ids, keys, nil
}

func knownSwap(account string) meter.Swap { return meter.Swap{Kind: KindKnown, ID: account, New: mark} }

// ListKnown returns up to limit of the accounts that have a key or settings, in a fixed order, starting behind after.
// A short page is the last.
func (r *Registry) ListKnown(ctx context.Context, after string, limit int) ([]string, error) {
	records, err := r.store.List(ctx, KindKnown, "", after, limit)
	accounts := make([]string, len(records))
	for i, record := range records {
		accounts[i] = record.ID
	}
	return accounts, err
}

// Known reports for each account whether ListKnown has it.
func (r *Registry) Known(ctx context.Context, accounts ...string) ([]bool, error) {
	if len(accounts) == 0 {
		return nil, nil
	}
	values, err := r.store.Get(ctx, KindKnown, accounts...)
	known := make([]bool, len(values))
	for i, value := range values {
		known[i] = value != nil
	}
	return known, err
}
