package sealed

import (
	"bytes"
	"testing"
)

func TestSaltChanges(t *testing.T) {
	keys, _ := ParseKeys([]byte(GenerateKey()))
	a, _ := NewCipher(keys)
	b, _ := NewCipher(keys)
	first := a.nextLabel()
	if first == b.nextLabel() {
		t.Error("two processes share a salt")
	}
	a.left = 1
	if a.nextLabel() != first || a.nextLabel() == first {
		t.Error("the salt didn't change just when it was used up")
	}
}

func FuzzDecodeHeader(f *testing.F) {
	h, _ := firstHeader()
	h.replace("table", nil, make([]byte, 64))
	f.Add(h.encode())
	f.Fuzz(func(t *testing.T, body []byte) {
		h, err := decodeHeader(body)
		if err != nil {
			return
		}
		if again, err := decodeHeader(h.encode()); err != nil || !bytes.Equal(again.encode(), h.encode()) {
			t.Fatalf("the header didn't come back the same: %v", err)
		}
	})
}
