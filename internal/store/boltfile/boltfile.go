// Package boltfile opens a versioned bbolt file that survives a kill at any moment, its creation included.
package boltfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/quotagate/quotagate/internal/meter"
)

// lockWait is how long Open waits for another process to let go of the file.
const lockWait = 500 * time.Millisecond

// Meta is the bucket that has the format version, in decimal under "format". Its other keys are the owner's.
const Meta = "meta"

const (
	formatKey = "format"
	// minFileBytes is the four pages that bbolt starts with.
	minFileBytes = 4 * 4096
)

// Open opens and locks a file, creating it with the given buckets if there is none.
// A file that it refuses is left untouched.
func Open(dir, name string, buckets ...string) (*bolt.DB, error) {
	path := filepath.Join(dir, name)
	db, err := open(path, buckets)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s is in use by another process: stop that one, or give this one another directory", path)
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum):
		return nil, fmt.Errorf("%s is damaged or is not quotagate's (%w): move it away, then restore a backup", path, err)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return db, nil
}

func open(path string, buckets []string) (*bolt.DB, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path, buckets); err != nil {
			return nil, err
		}
	}
	if err := check(path, buckets); err != nil {
		return nil, err
	}
	options := &bolt.Options{Timeout: lockWait, FreelistType: bolt.FreelistMapType, NoStatistics: true}
	if strconv.IntSize == 64 && runtime.GOOS != "windows" {
		// Growing the map makes readers wait. This takes address space only, except on Windows.
		options.InitialMmapSize = 1 << 30
	}
	db, err := bolt.Open(path, 0o600, options)
	if err != nil {
		return nil, err
	}
	db.AllocSize = 1 << 20
	removeDrafts(path)
	return db, nil
}

// create makes the file under another name, so that it is either whole or absent.
func create(path string, buckets []string) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, draftPrefix(path))
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	if err := errors.Join(draft.Close(), initialize(draft.Name(), buckets)); err != nil {
		return err
	}
	// A link cannot replace the file of a process that was quicker. A rename is for file systems without links.
	if err := os.Link(draft.Name(), path); err != nil {
		if _, err := os.Stat(path); err == nil {
			return nil
		}
		if err := os.Rename(draft.Name(), path); err != nil {
			return err
		}
	}
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync() // not every system can sync a directory
		_ = d.Close()
	}
	return nil
}

func initialize(path string, buckets []string) error {
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: lockWait})
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		for _, name := range append([]string{Meta}, buckets...) {
			if _, err := tx.CreateBucket([]byte(name)); err != nil {
				return err
			}
		}
		return tx.Bucket([]byte(Meta)).Put([]byte(formatKey), []byte(strconv.Itoa(meter.FormatVersion)))
	})
	return errors.Join(err, db.Close())
}

// check reads the format without opening the file for writing, which by itself may change it.
func check(path string, buckets []string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.Size() < minFileBytes {
		return bolterrors.ErrInvalid
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: lockWait, ReadOnly: true})
	if err != nil {
		return err
	}
	return errors.Join(db.View(func(tx *bolt.Tx) error { return checkContents(tx, buckets) }), db.Close())
}

func checkContents(tx *bolt.Tx, buckets []string) error {
	// Reading a page that a cut-off file lacks would crash the process.
	if info, err := os.Stat(tx.DB().Path()); err == nil && info.Size() < tx.Size() {
		return bolterrors.ErrInvalid
	}
	meta := tx.Bucket([]byte(Meta))
	if meta == nil {
		return bolterrors.ErrInvalid
	}
	format, err := strconv.Atoi(string(meta.Get([]byte(formatKey))))
	if err != nil {
		return bolterrors.ErrInvalid
	}
	if format > meter.FormatVersion {
		return fmt.Errorf("%w (%d; this release reads up to %d): upgrade quotagate", meter.ErrNewerFormat, format, meter.FormatVersion)
	}
	for _, name := range buckets {
		if tx.Bucket([]byte(name)) == nil {
			return bolterrors.ErrInvalid
		}
	}
	return nil
}

func draftPrefix(path string) string { return filepath.Base(path) + ".draft-" }

// removeDrafts clears up after processes that were killed in create.
func removeDrafts(path string) {
	dir := filepath.Dir(path)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), draftPrefix(path)) {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}
