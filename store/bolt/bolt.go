// Package bolt is a [store.Store] in one local bbolt file, for a single replica.
//
// Each table is a bucket. A damaged file gives [store.ErrDamaged] rather than a
// crash: Open checks the file's structure, and memory faults after that are
// caught. The contents of records are for package sealed to check.
package bolt

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"runtime/debug"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"github.com/hallpass/hallpass/store"
)

// Store is an open file, locked against other processes.
type Store struct {
	db   *bbolt.DB
	file *os.File
	// used is the length below which the file has been truncated.
	used atomic.Int64
	// scanned counts the records visited since the file's pages were last shed.
	scanned atomic.Int64
	// broken is set once bbolt's state, and so its locks, can't be trusted.
	broken atomic.Pointer[error]
}

const shedAfter = 50_000

var _ store.Store = (*Store)(nil)

func (s *Store) err() error {
	if err := s.broken.Load(); err != nil {
		return *err
	}
	return nil
}

func (s *Store) fail(err error) error {
	s.broken.CompareAndSwap(nil, &err)
	return err
}

// catch, deferred, turns a panic inside bbolt into an error. While *inCaller is
// true only a fault on the mapped file is ours, and any other panic goes on.
func (s *Store) catch(err *error, inCaller *bool) {
	cause := recover()
	if cause == nil {
		return
	}
	if _, fault := cause.(interface{ Addr() uintptr }); !fault && inCaller != nil && *inCaller {
		panic(cause)
	}
	// The panic's text is left out, because bbolt quotes keys in it.
	*err = s.fail(damaged("the file changed or became unreadable while it was open"))
}

func (s *Store) begin(write bool) (tx *bbolt.Tx, err error) {
	defer s.catch(&err, nil)
	if err := s.err(); err != nil {
		return nil, err
	}
	used := s.used.Load()
	info, err := s.file.Stat()
	if err != nil {
		return nil, err
	}
	if info.Size() < used {
		return nil, s.fail(damaged("the file was cut short while it was open"))
	}
	return s.db.Begin(write)
}

func (s *Store) end(tx *bbolt.Tx) {
	if s.err() == nil {
		_ = tx.Rollback() // fails only if the transaction has ended already
	}
}

// Read implements [store.Store].
func (s *Store) Read(fn func(store.Reader) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	tx, err := s.begin(false)
	if err != nil {
		return err
	}
	defer s.end(tx)
	inCaller := true
	defer s.catch(&err, &inCaller)
	err = fn(reader{s, tx})
	if s.scanned.Load() >= shedAfter {
		s.scanned.Store(0)
		shed(tx)
	}
	return err
}

// Commit implements [store.Store].
func (s *Store) Commit(ctx context.Context, ops []store.Op) (err error) {
	if err := store.Check(ops); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	tx, err := s.begin(true)
	if err != nil {
		return err
	}
	defer s.end(tx)
	defer s.catch(&err, nil)
	if err := apply(tx, ops); err != nil {
		return err
	}
	id, size := tx.ID(), tx.Size()
	s.used.Store(size)
	s.db.AllocSize = int(min(size/4, 16<<20)) // a small store stays a small file
	if err := tx.Commit(); err != nil {
		return s.commitFailed(id, fmt.Errorf("writing %s: %w", s.file.Name(), err))
	}
	return nil
}

// commitFailed stops the store if a commit is visible although it failed. That
// happens when its last flush fails, and then nobody knows what the disk holds.
func (s *Store) commitFailed(id int, cause error) error {
	tx, err := s.begin(false)
	if err != nil {
		return s.fail(cause)
	}
	defer s.end(tx)
	if tx.ID() >= id {
		return s.fail(fmt.Errorf("%w; restart once the disk is sound", cause))
	}
	return cause
}

func apply(tx *bbolt.Tx, ops []store.Op) error {
	type table struct {
		*bbolt.Bucket
		last []byte
	}
	tables := map[store.Table]table{}
	for _, op := range ops {
		t, ok := tables[op.Table]
		var err error
		if !ok {
			if t.Bucket, err = tx.CreateBucketIfNotExists([]byte(op.Table)); err != nil {
				return err
			}
			// Pages are filled while a commit only appends; otherwise they need room.
			t.FillPercent = 1
			t.last, _ = t.Cursor().Last()
			tables[op.Table] = t
		}
		if bytes.Compare(op.Key, t.last) <= 0 {
			t.FillPercent = bbolt.DefaultFillPercent
		}
		if op.Value == nil {
			err = t.Delete(op.Key)
		} else {
			err = t.Put(op.Key, op.Value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Sync implements [store.Store]. Nobody else writes, so there are never changes.
func (s *Store) Sync(context.Context) ([]store.Op, error) { return nil, s.err() }

// Shared implements [store.Store].
func (s *Store) Shared() bool { return false }

// Close waits for reads to end, and unlocks the file.
func (s *Store) Close() error {
	if s.err() != nil { // bbolt would wait for transactions that were abandoned
		return s.file.Close()
	}
	return s.db.Close()
}
