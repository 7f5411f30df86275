// Package secret holds key bytes in a type that cannot be printed by accident.
package secret

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"hash"
	"io"
	"sync"
)

// Key is a shared secret. It is safe for concurrent use.
type Key struct {
	// A closure, because fmt and encoders can reach a field but not a captured variable.
	reveal func() []byte
	// Keyed HMAC states are reused, which halves the hashing for a short message.
	macs sync.Pool
}

// New copies b into a Key.
func New(b []byte) *Key {
	b = bytes.Clone(b)
	return &Key{reveal: func() []byte { return b }}
}

// Reveal returns the secret itself. The caller must not change it.
func (k *Key) Reveal() []byte { return k.reveal() }

// Equal compares two secrets in constant time.
func (k *Key) Equal(other *Key) bool { return hmac.Equal(k.reveal(), other.reveal()) }

// MAC returns HMAC-SHA256 of message.
func (k *Key) MAC(message []byte) [sha256.Size]byte {
	mac, ok := k.macs.Get().(hash.Hash)
	if !ok {
		mac = hmac.New(sha256.New, k.reveal())
	}
	mac.Reset()
	mac.Write(message)
	var sum [sha256.Size]byte
	mac.Sum(sum[:0])
	k.macs.Put(mac)
	return sum
}

// Signer returns the index of the first key whose MAC of message is signature, or -1.
func Signer(keys []*Key, message, signature []byte) int {
	for i, k := range keys {
		if sum := k.MAC(message); hmac.Equal(sum[:], signature) {
			return i
		}
	}
	return -1
}

// Format prints a placeholder under every verb.
func (k *Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[secret]") }
