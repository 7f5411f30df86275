package sealed

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/hallpass/hallpass/store"
)

type reader struct {
	inner  store.Reader
	opener opener
	cached *header
}

func newReader(inner store.Reader, c *Cipher) *reader {
	return &reader{inner: inner, opener: opener{cipher: c}}
}

// header returns the header of this very snapshot.
func (r *reader) header() (*header, error) {
	if r.cached != nil {
		return r.cached, nil
	}
	value, err := r.inner.Get(headerTable, headerKey)
	if err != nil {
		return nil, err
	}
	r.cached, err = openHeader(r.opener.cipher, value)
	return r.cached, err
}

// open opens a record. Every key in use was at hand when the header was
// checked, so a record that names another one has been altered.
func (r *reader) open(dst []byte, table store.Table, key, sealed []byte) ([]byte, error) {
	value, err := r.opener.open(dst, table, key, sealed)
	if err != nil && errors.Is(err, ErrWrongKey) {
		return nil, fmt.Errorf("%w: a record in %q names an unknown master key", store.ErrDamaged, table)
	}
	return value, err
}

func (r *reader) Get(table store.Table, key []byte) ([]byte, error) {
	if table == headerTable {
		return nil, nil
	}
	sealed, err := r.inner.Get(table, key)
	if err != nil || sealed == nil {
		return nil, err
	}
	return r.open(nil, table, key, sealed)
}

func (r *reader) Scan(table store.Table, within store.Range, visit func(key, value []byte) error) error {
	if table == headerTable {
		return nil
	}
	var h *header // stays set while the scan may yet cover the whole table
	var err error
	if len(within.Prefix) == 0 && len(within.After) == 0 {
		if h, err = r.header(); err != nil {
			return err
		}
	}
	var (
		seen    tally
		value   []byte
		scratch = make([]byte, tagSize)
	)
	err = r.inner.Scan(table, within, func(key, sealed []byte) (err error) {
		if value, err = r.open(value[:0], table, key, sealed); err != nil {
			return err
		}
		if h != nil {
			seen.add(h.prf, scratch, sealed)
		}
		if err = visit(key, value); err != nil {
			h = nil
		}
		return err
	})
	if err == nil && h != nil && seen != h.tables[table] {
		return fmt.Errorf("%w: records in %q were removed, added or rolled back (%d found, %d expected)",
			store.ErrDamaged, table, seen.Count, h.tables[table].Count)
	}
	return err
}

func (r *reader) Tables() ([]store.Table, error) {
	h, err := r.header()
	if err != nil {
		return nil, err
	}
	tables, err := r.inner.Tables()
	if err != nil {
		return nil, err
	}
	tables = slices.DeleteFunc(tables, func(t store.Table) bool { return t == headerTable })
	if want := slices.Sorted(maps.Keys(h.tables)); !slices.Equal(tables, want) {
		return nil, fmt.Errorf("%w: it has tables %q and should have %q", store.ErrDamaged, tables, want)
	}
	return tables, nil
}
