// Package transfer moves a store's records: to and from a backup, and into another store.
//
// A source is a snapshot of a sealed store, so its values are plain and it is
// checked as it is read. A destination is a bare, empty store, which is sealed
// anew. It can't be opened until all of it has been read back and compared.
package transfer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/hallpass/hallpass/store"
	"github.com/hallpass/hallpass/store/internal/oplist"
	"github.com/hallpass/hallpass/store/sealed"
)

// Destination is where a copy or a restore goes.
type Destination struct {
	// Open opens the bare store. It is called twice, to write and then to read
	// back, and each handle is closed after use.
	Open func() (store.Store, error)
	// Keys seal the records there.
	Keys sealed.Keys
	// Progress, if set, is called now and then, and at the end of each pass.
	Progress func(Progress)
}

// Progress says how far a transfer has come.
type Progress struct {
	// Verifying is false while records are written, and true while they are read back.
	Verifying bool
	// Records counts those done in this pass.
	Records int64
}

// Copy fills to with the records of a snapshot, and returns how many there are.
func Copy(ctx context.Context, to Destination, from store.Reader) (int64, error) {
	return to.fill(ctx, records(from))
}

// A source visits records in order of table and key.
type source func(visit func(store.Op) error) error

func records(r store.Reader) source {
	return func(visit func(store.Op) error) error {
		tables, err := r.Tables()
		for _, table := range tables {
			if err != nil {
				break
			}
			err = r.Scan(table, store.Range{}, func(key, value []byte) error {
				return visit(store.Op{Table: table, Key: key, Value: value})
			})
		}
		return err
	}
}

type summary struct {
	records int64
	digest  [sha256.Size]byte
}

// pass visits all of from, and sums it up.
func (d Destination) pass(verifying bool, from source, visit func(store.Op) error) (s summary, err error) {
	report := func() {
		if d.Progress != nil {
			d.Progress(Progress{verifying, s.records})
		}
	}
	hash := sha256.New()
	var buf []byte
	err = from(func(op store.Op) error {
		buf = oplist.Append(buf[:0], op)
		hash.Write(buf)
		if s.records++; s.records%10_000 == 0 {
			report()
		}
		return visit(op)
	})
	if err == nil {
		hash.Sum(s.digest[:0])
		report()
	}
	return s, err
}

func (d Destination) with(use func(store.Store) error) error {
	s, err := d.Open()
	if err != nil {
		return err
	}
	return errors.Join(use(s), s.Close())
}

func (d Destination) fill(ctx context.Context, from source) (int64, error) {
	var loader *sealed.Loader
	var written summary
	err := d.with(func(s store.Store) (err error) {
		if loader, err = sealed.NewLoader(ctx, s, d.Keys); err != nil {
			return err
		}
		if written, err = d.pass(false, from, func(op store.Op) error { return loader.Put(ctx, op) }); err != nil {
			return err
		}
		return loader.Flush(ctx)
	})
	if err != nil {
		return 0, err
	}
	err = d.with(func(s store.Store) error {
		return loader.Finish(ctx, s, func(r store.Reader) error {
			read, err := d.pass(true, records(r), func(store.Op) error { return ctx.Err() })
			if err == nil && read != written {
				err = fmt.Errorf("%w: the records read back differ from those written", store.ErrDamaged)
			}
			return err
		})
	})
	if err != nil {
		return 0, fmt.Errorf("verifying the destination: %w", err)
	}
	return written.records, nil
}
