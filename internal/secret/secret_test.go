package secret_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/hallpass/hallpass/internal/secret"
)

func TestAKeyCannotBePrinted(t *testing.T) {
	key := secret.New([]byte("hunter2"))
	key.MAC(nil)
	holder := struct{ exported, hidden *secret.Key }{key, key}
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		fmt.Fprintf(&out, verb+verb, key, holder)
	}
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", key)
	for _, form := range []string{"hunter2", "68756e", "104 117", "0x68, 0x75", "aHVudGVy"} {
		if strings.Contains(out.String(), form) {
			t.Errorf("printed %s", out.String())
		}
	}
}

// RFC 4231, test case 2, twice: the second uses a pooled state.
func TestMAC(t *testing.T) {
	key := secret.New([]byte("Jefe"))
	for range 2 {
		if got := fmt.Sprintf("%x", key.MAC([]byte("what do ya want for nothing?"))); got != "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843" {
			t.Error(got)
		}
	}
}
