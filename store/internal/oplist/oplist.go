// Package oplist encodes lists of changes, for Vault's entries and for backups.
package oplist

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"

	"github.com/hallpass/hallpass/store"
)

// Append appends table, key and value, each after its length as a varint. An
// empty value is a deletion.
func Append(out []byte, op store.Op) []byte {
	out = append(binary.AppendUvarint(out, uint64(len(op.Table))), op.Table...)
	out = append(binary.AppendUvarint(out, uint64(len(op.Key))), op.Key...)
	return append(binary.AppendUvarint(out, uint64(len(op.Value))), op.Value...)
}

// Decode returns changes that point into data.
func Decode(data []byte) ([]store.Op, error) {
	var ops []store.Op
	var table store.Table
	for len(data) > 0 {
		var fields [3][]byte
		for i := range fields {
			size, n := binary.Uvarint(data)
			if n <= 0 || size > uint64(len(data)-n) || i < 2 && (size == 0 || size > store.MaxKeyBytes) {
				return nil, fmt.Errorf("%w: a list of changes is malformed", store.ErrDamaged)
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

// Compare orders changes by table, and then by key.
func Compare(a, b store.Op) int {
	return cmp.Or(cmp.Compare(a.Table, b.Table), bytes.Compare(a.Key, b.Key))
}
