package vault

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"

	"github.com/hallpass/hallpass/store"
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
		out = appendOp(out, op)
	}
	return out
}

func decodeEntry(data []byte) (entry, error) {
	if len(data) < entryHeader {
		return entry{}, damaged("a log entry is cut short")
	}
	ops, err := decodeOps(data[entryHeader:])
	return entry{position{binary.BigEndian.Uint64(data), commitID(data[8:])}, commitID(data[24:]), ops}, err
}

// appendOp appends table, key and value, each after its length as a varint. An
// empty value is a deletion.
func appendOp(out []byte, op store.Op) []byte {
	out = append(binary.AppendUvarint(out, uint64(len(op.Table))), op.Table...)
	out = append(binary.AppendUvarint(out, uint64(len(op.Key))), op.Key...)
	return append(binary.AppendUvarint(out, uint64(len(op.Value))), op.Value...)
}

// decodeOps returns changes that point into data.
func decodeOps(data []byte) ([]store.Op, error) {
	var ops []store.Op
	var table store.Table
	for len(data) > 0 {
		var fields [3][]byte
		for i := range fields {
			size, n := binary.Uvarint(data)
			if n <= 0 || size > uint64(len(data)-n) || i < 2 && (size == 0 || size > store.MaxKeyBytes) {
				return nil, damaged("a list of changes is malformed")
			}
			end := n + int(size)
			if size > 0 {
				fields[i] = data[n:end:end]
			}
			data = data[end:]
		}
		if string(table) != string(fields[0]) {
			table = store.Table(fields[0])
		}
		ops = append(ops, store.Op{Table: table, Key: fields[1], Value: fields[2]})
	}
	return ops, nil
}

func compareOps(a, b store.Op) int {
	return cmp.Or(cmp.Compare(a.Table, b.Table), bytes.Compare(a.Key, b.Key))
}

func (id commitID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

func (id *commitID) UnmarshalText(text []byte) error {
	if len(text) != 2*len(id) {
		return hex.ErrLength
	}
	_, err := hex.Decode(id[:], text)
	return err
}
