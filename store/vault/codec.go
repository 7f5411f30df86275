package vault

import (
	"encoding/binary"
	"encoding/hex"

	"github.com/hallpass/hallpass/store"
	"github.com/hallpass/hallpass/store/internal/oplist"
)

// An entry is one commit. It is stored as number (u64), id, previous, changes.
type entry struct {
	position
	previous commitID
	ops      []store.Op
}

// A position is a point in the sequence of commits, which count from 1.
type position struct {
	Number uint64   `json:"number"`
	ID     commitID `json:"id"`
}

// A commitID is random. By it a writer knows its own write, and a reader that
// one entry follows from another.
type commitID [16]byte

const entryHeader = 8 + 2*len(commitID{})

func (e entry) encode() []byte {
	out := binary.BigEndian.AppendUint64(nil, e.Number)
	out = append(append(out, e.ID[:]...), e.previous[:]...)
	for _, op := range e.ops {
		out = oplist.Append(out, op)
	}
	return out
}

func decodeEntry(data []byte) (entry, error) {
	if len(data) < entryHeader {
		return entry{}, damaged("a log entry is cut short")
	}
	ops, err := oplist.Decode(data[entryHeader:])
	return entry{position{binary.BigEndian.Uint64(data), commitID(data[8:])}, commitID(data[24:]), ops}, err
}

func (id commitID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

func (id *commitID) UnmarshalText(text []byte) error {
	if len(text) != 2*len(id) {
		return hex.ErrLength
	}
	_, err := hex.Decode(id[:], text)
	return err
}
