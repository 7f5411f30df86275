package sealed

import (
	"bytes"
	"encoding/hex"

	"github.com/hallpass/hallpass/store"
)

// Stale looks through about maxBytes of a table, starting past the key after,
// and returns puts that rewrite the records not sealed under the first key.
// Commit them before the next Sync, then go on from next, which is nil at the
// table's end. The puts exceed maxBytes only if there is just one.
func (s *Store) Stale(table store.Table, after []byte, maxBytes int) (ops []store.Op, next []byte, err error) {
	if table == headerTable {
		return nil, nil, nil
	}
	first := s.cipher.keys.list[0].id
	err = s.read(func(r *reader) error {
		var last []byte
		return r.inner.Scan(table, store.Range{After: after}, func(key, sealed []byte) error {
			op := store.Op{Table: table, Key: key, Value: sealed}
			if maxBytes -= op.Size(); maxBytes < 0 && last != nil {
				next = last
				return store.ErrStop
			}
			last = append(last[:0], key...)
			if bytes.HasPrefix(sealed, first[:]) {
				return nil
			}
			value, err := r.open(nil, table, key, sealed)
			ops = append(ops, store.Op{Table: table, Key: bytes.Clone(key), Value: value})
			return err
		})
	})
	if err != nil {
		return nil, nil, err
	}
	return ops, next, nil
}

// Usage counts the records, header included, under each master key, by the
// names of [Keys.IDs]. A key that is absent from it is no longer needed.
func (s *Store) Usage() (map[string]uint64, error) {
	usage := map[string]uint64{}
	err := s.read(func(r *reader) error {
		h, err := r.header()
		if err != nil {
			return err
		}
		for id, n := range h.keys {
			usage[hex.EncodeToString(id[:])] = n
		}
		value, err := r.inner.Get(headerTable, headerKey)
		if err == nil {
			usage[hex.EncodeToString(value[4:][:len(keyID{})])]++
		}
		return err
	})
	return usage, err
}
