package oplist_test

import (
	"errors"
	"reflect"
	"testing"

	"github.com/hallpass/hallpass/store"
	"github.com/hallpass/hallpass/store/internal/oplist"
)

const known = "\x01t\x01k\x02v1\x01u\x02k2\x00"

func TestKnownAnswer(t *testing.T) {
	want := []store.Op{{Table: "t", Key: []byte("k"), Value: []byte("v1")}, {Table: "u", Key: []byte("k2")}}
	if got := oplist.Append(oplist.Append(nil, want[0]), want[1]); string(got) != known {
		t.Errorf("Append = %q", got)
	}
	if got, err := oplist.Decode([]byte(known)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("Decode = %q, %v", got, err)
	}
	for _, bad := range []string{known[:3], known[:6], "\x00\x01k\x00", "\x01t\x00\x00", "\x01t\x01k\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"} {
		if _, err := oplist.Decode([]byte(bad)); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("Decode(%q): %v", bad, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(known))
	f.Fuzz(func(t *testing.T, data []byte) {
		ops, err := oplist.Decode(data)
		if err != nil {
			return
		}
		var encoded []byte
		for _, op := range ops {
			encoded = oplist.Append(encoded, op)
		}
		if again, err := oplist.Decode(encoded); err != nil || !reflect.DeepEqual(again, ops) {
			t.Fatalf("%q came back as %q, %v", ops, again, err)
		}
	})
}
