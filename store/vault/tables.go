package vault

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"github.com/google/btree"

	"github.com/hallpass/hallpass/store"
)

// A record is a key and its value in one allocation.
type record struct {
	data   []byte
	keyLen int
}

func (r record) key() []byte   { return r.data[:r.keyLen:r.keyLen] }
func (r record) value() []byte { return r.data[r.keyLen:] }

func pivot(key []byte) record { return record{key, len(key)} }

// tables is the whole data set. Once published it never changes.
type tables map[store.Table]*btree.BTreeG[record]

// A draft is the next state of some tables. It copies only the nodes that it changes.
type draft struct {
	tables
	own map[store.Table]bool
}

func (t tables) draft() *draft {
	d := &draft{tables{}, map[store.Table]bool{}}
	maps.Copy(d.tables, t)
	return d
}

func (d *draft) apply(ops []store.Op) {
	for _, op := range ops {
		tree := d.tables[op.Table]
		switch {
		case tree == nil:
			tree = btree.NewG(16, func(a, b record) bool { return bytes.Compare(a.key(), b.key()) < 0 })
			d.tables[op.Table], d.own[op.Table] = tree, true
		case !d.own[op.Table]:
			tree = tree.Clone()
			d.tables[op.Table], d.own[op.Table] = tree, true
		}
		if op.Value != nil {
			// A copy, so that one live record doesn't keep a whole entry in memory.
			tree.ReplaceOrInsert(record{slices.Concat(op.Key, op.Value), len(op.Key)})
		} else if tree.Delete(pivot(op.Key)); tree.Len() == 0 {
			delete(d.tables, op.Table)
		}
	}
}

func (t tables) Get(table store.Table, key []byte) ([]byte, error) {
	if tree := t[table]; tree != nil {
		if r, ok := tree.Get(pivot(key)); ok {
			return r.value(), nil
		}
	}
	return nil, nil
}

func (t tables) Scan(table store.Table, within store.Range, visit func(key, value []byte) error) (err error) {
	tree := t[table]
	if tree == nil {
		return nil
	}
	lo, hi := within.Bounds()
	each := func(r record) bool {
		if hi != nil && bytes.Compare(r.key(), hi) >= 0 {
			return within.Reverse
		}
		if bytes.Compare(r.key(), lo) < 0 {
			return false
		}
		err = visit(r.key(), r.value())
		return err == nil
	}
	switch {
	case !within.Reverse:
		tree.AscendGreaterOrEqual(pivot(lo), each)
	case hi == nil:
		tree.Descend(each)
	default:
		tree.DescendLessOrEqual(pivot(hi), each)
	}
	if errors.Is(err, store.ErrStop) {
		return nil
	}
	return err
}

func (t tables) Tables() ([]store.Table, error) { return slices.Sorted(maps.Keys(t)), nil }
