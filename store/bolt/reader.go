package bolt

import (
	"bytes"
	"errors"

	"go.etcd.io/bbolt"

	"github.com/hallpass/hallpass/store"
)

type reader struct {
	s  *Store
	tx *bbolt.Tx
}

func (r reader) Get(table store.Table, key []byte) (value []byte, err error) {
	defer r.s.catch(&err, nil)
	if bucket := r.tx.Bucket([]byte(table)); bucket != nil {
		value = bucket.Get(key)
	}
	return value, nil
}

func (r reader) Scan(table store.Table, within store.Range, visit func(key, value []byte) error) (err error) {
	inCaller := false
	defer r.s.catch(&err, &inCaller)
	bucket := r.tx.Bucket([]byte(table))
	if bucket == nil {
		return nil
	}
	lo, hi := within.Bounds()
	cursor := bucket.Cursor()
	var key, value []byte
	step := cursor.Next
	if within.Reverse {
		step = cursor.Prev
		key, value = lastBefore(cursor, hi)
	} else {
		key, value = cursor.Seek(lo)
	}
	for ; key != nil && bytes.Compare(key, lo) >= 0 && (hi == nil || bytes.Compare(key, hi) < 0); key, value = step() {
		r.s.scanned.Add(1)
		inCaller = true
		err := visit(key, value)
		inCaller = false
		if errors.Is(err, store.ErrStop) {
			break
		} else if err != nil {
			return err
		}
	}
	return nil
}

func lastBefore(cursor *bbolt.Cursor, hi []byte) (key, value []byte) {
	if hi != nil {
		if key, _ := cursor.Seek(hi); key != nil {
			return cursor.Prev()
		}
	}
	return cursor.Last()
}

func (r reader) Tables() (tables []store.Table, err error) {
	defer r.s.catch(&err, nil)
	err = r.tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
		if key, _ := bucket.Cursor().First(); key != nil {
			tables = append(tables, store.Table(name))
		}
		return nil
	})
	return tables, err
}
