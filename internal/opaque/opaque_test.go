package opaque_test

import (
	"bytes"
	"testing"

	"github.com/hallpass/hallpass/internal/opaque"
)

func TestAnyOneTypoIsCaught(t *testing.T) {
	text := opaque.APIKey.New([]byte("where"))
	if locator, r := opaque.APIKey.Locator(text); r != nil || !bytes.HasPrefix(locator, []byte("where")) || !opaque.Matches(text, opaque.Hash(text)) {
		t.Fatalf("a new token is refused: %v", r)
	}
	for i := range len(text) {
		for _, typo := range []string{"a", "7", "A", "\n", ""} {
			if altered := text[:i] + typo + text[i+1:]; altered != text {
				if _, r := opaque.APIKey.Locator(altered); r == nil {
					t.Errorf("%q at %d is not noticed", typo, i)
				}
			}
		}
	}
}
