package store

import (
	"bytes"
	"errors"
	"fmt"
)

// SealBytes is the part of [Op.Size] that is set aside for sealing a value.
const SealBytes = 48

// Check refuses a commit that is malformed or over a limit. It is for
// implementations, whose values are already sealed and so have used up their
// [SealBytes].
func Check(ops []Op) error {
	total := 0
	for _, op := range ops {
		switch {
		case op.Table == "" || len(op.Key) == 0:
			return errors.New("a record needs a table and a key")
		case op.Value != nil && len(op.Value) == 0:
			return fmt.Errorf("a value in table %q is empty", op.Table)
		case len(op.Key) > MaxKeyBytes || len(op.Table) > MaxKeyBytes:
			return fmt.Errorf("%w: a key or table name is over %d bytes", ErrTooLarge, MaxKeyBytes)
		}
		total += op.Size() - SealBytes
	}
	if total > MaxCommitBytes {
		return fmt.Errorf("%w: %d bytes in one commit, over %d", ErrTooLarge, total, MaxCommitBytes)
	}
	return nil
}

// Bounds returns the keys that r selects as an interval, from lo inclusive to
// hi exclusive. A nil hi means no upper bound.
func (r Range) Bounds() (lo, hi []byte) {
	lo = r.Prefix
	for n := len(r.Prefix); n > 0; n-- {
		if r.Prefix[n-1] != 0xff {
			hi = bytes.Clone(r.Prefix[:n])
			hi[n-1]++
			break
		}
	}
	switch {
	case len(r.After) == 0:
	case r.Reverse:
		if hi == nil || bytes.Compare(r.After, hi) < 0 {
			hi = r.After
		}
	case bytes.Compare(r.After, lo) >= 0:
		lo = append(bytes.Clone(r.After), 0)
	}
	return lo, hi
}
