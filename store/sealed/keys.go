package sealed

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/hallpass/hallpass/internal/secret"
)

const keySize = 32

// A keyID tells master keys apart, and reveals nothing about them.
type keyID [4]byte

type masterKey struct {
	id     keyID
	secret *secret.Key
}

// Keys is a list of master keys. The first seals, and all of them open.
type Keys struct{ list []masterKey }

// GenerateKey returns a new master key, as text for [ParseKeys].
func GenerateKey() string {
	key := make([]byte, keySize)
	rand.Read(key)
	return base64.StdEncoding.EncodeToString(key)
}

// ParseKeys reads master keys of 32 bytes each, in base64 or hex, on separate
// lines or between commas. Blank lines and lines that begin with # are skipped.
func ParseKeys(text []byte) (Keys, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err != nil {
		return Keys{}, errors.New("the master key is not text")
	}
	var keys Keys
	position := 0
	for _, line := range strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' }) {
		if strings.HasPrefix(strings.TrimSpace(line), "#") {
			continue
		}
		for field := range strings.SplitSeq(line, ",") {
			if field = strings.TrimSpace(field); field == "" {
				continue
			}
			position++
			if err := keys.add(field); err != nil {
				return Keys{}, fmt.Errorf("master key %d %w", position, err)
			}
		}
	}
	if position == 0 {
		return Keys{}, errNoKey
	}
	return keys, nil
}

var errNoKey = errors.New("no master key is given")

func (k *Keys) add(text string) error {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != keySize {
		text = strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "="))
		raw, err = base64.RawStdEncoding.DecodeString(text)
	}
	if err != nil || len(raw) != keySize {
		return errors.New("is not 32 bytes in base64 or hex; `openssl rand -base64 32` makes one")
	}
	if bytes.Count(raw, raw[:1]) == keySize {
		return errors.New("is one byte repeated, not a random key")
	}
	key := masterKey{secret: secret.New(raw)}
	sum := key.secret.MAC([]byte("hallpass master key id"))
	key.id = keyID(sum[:])
	if other := k.find(key.id); other == nil {
		k.list = append(k.list, key)
	} else if !other.Equal(key.secret) {
		return errors.New("has the same id as an earlier key; generate another")
	}
	return nil
}

func (k Keys) find(id keyID) *secret.Key {
	for _, key := range k.list {
		if key.id == id {
			return key.secret
		}
	}
	return nil
}

// IDs returns a short public name for each key, in order.
func (k Keys) IDs() []string {
	ids := make([]string, len(k.list))
	for i, key := range k.list {
		ids[i] = hex.EncodeToString(key.id[:])
	}
	return ids
}

// Format prints only the keys' ids, under every verb.
func (k Keys) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, "[master keys "+strings.Join(k.IDs(), ", ")+"]")
}
