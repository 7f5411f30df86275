package storetest

import (
	"strings"
	"testing"

	"github.com/hallpass/hallpass/store/sealed"
)

// Keys parses a list of master keys, or makes a new one if none is given.
func Keys(tb testing.TB, texts ...string) sealed.Keys {
	tb.Helper()
	if len(texts) == 0 {
		texts = []string{sealed.GenerateKey()}
	}
	keys, err := sealed.ParseKeys([]byte(strings.Join(texts, "\n")))
	Must(tb, err)
	return keys
}

// KnownKey is the master key of the sealed files in testdata folders.
const KnownKey = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"
