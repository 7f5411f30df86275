package sealed

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/hallpass/hallpass/store"
)

// A sealed value is: key id (4), salt (16), nonce (12), ciphertext, tag (16).
const (
	labelSize = 4 + 16
	tagSize   = 16
	// sealsPerSalt is far below the 2^32 that random nonces allow under one key.
	sealsPerSalt = 1 << 26
)

// A label is a key id and a salt, which together name a subkey.
type label [labelSize]byte

// Cipher seals values so that each opens only under its own table and key. It
// is safe for concurrent use.
type Cipher struct {
	keys    Keys
	subkeys *lru.Cache[label, cipher.AEAD]

	mu    sync.Mutex
	label label
	left  int // seals that label may still make
}

// NewCipher returns a Cipher that seals under the first of keys.
func NewCipher(keys Keys) (*Cipher, error) {
	if len(keys.list) == 0 {
		return nil, errNoKey
	}
	subkeys, err := lru.New[label, cipher.AEAD](4096)
	return &Cipher{keys: keys, subkeys: subkeys}, err
}

func (c *Cipher) subkey(l label) (cipher.AEAD, error) {
	if aead, ok := c.subkeys.Get(l); ok {
		return aead, nil
	}
	id := keyID(l[:])
	master := c.keys.find(id)
	if master == nil {
		return nil, c.missing(id)
	}
	key, err := hkdf.Key(sha256.New, master.Reveal(), l[len(id):], "hallpass record key 1", keySize)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return nil, err
	}
	c.subkeys.Add(l, aead)
	return aead, nil
}

func (c *Cipher) missing(id keyID) error {
	return fmt.Errorf("%w: the data needs the key with id %x, and was given %v", ErrWrongKey, id, c.keys)
}

func (c *Cipher) nextLabel() label {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.left == 0 {
		n := copy(c.label[:], c.keys.list[0].id[:])
		rand.Read(c.label[n:])
		c.left = sealsPerSalt
	}
	c.left--
	return c.label
}

// appendField appends b after its length, so that no two lists of fields read alike.
func appendField[T ~string | ~[]byte](dst []byte, b T) []byte {
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(b))), b...)
}

// Seal returns value sealed, which is [store.SealBytes] longer.
func (c *Cipher) Seal(table store.Table, key, value []byte) ([]byte, error) {
	l := c.nextLabel()
	aead, err := c.subkey(l)
	if err != nil {
		return nil, err
	}
	out := append(make([]byte, 0, len(value)+store.SealBytes), l[:]...)
	return aead.Seal(out, nil, value, append(appendField(nil, table), key...)), nil
}

// Open undoes Seal. It fails with [ErrWrongKey] or [store.ErrDamaged].
func (c *Cipher) Open(table store.Table, key, sealed []byte) ([]byte, error) {
	o := opener{cipher: c}
	return o.open(nil, table, key, sealed)
}

// An opener opens many values in a row without locking or allocating.
type opener struct {
	cipher *Cipher
	label  label
	aead   cipher.AEAD
	place  []byte
}

func (o *opener) open(dst []byte, table store.Table, key, sealed []byte) ([]byte, error) {
	if len(sealed) < store.SealBytes {
		return nil, fmt.Errorf("%w: a record in %q is cut short", store.ErrDamaged, table)
	}
	if l := label(sealed); o.aead == nil || l != o.label {
		aead, err := o.cipher.subkey(l)
		if err != nil {
			return nil, err
		}
		o.label, o.aead = l, aead
	}
	o.place = append(appendField(o.place[:0], table), key...)
	value, err := o.aead.Open(dst, nil, sealed[labelSize:], o.place)
	if err != nil {
		return nil, fmt.Errorf("%w: a record in %q was altered", store.ErrDamaged, table)
	}
	return value, nil
}
