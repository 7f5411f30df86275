package sealed_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/hallpass/hallpass/store/sealed"
	"github.com/hallpass/hallpass/store/storetest"
)

const (
	knownBase64 = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="
	otherBase64 = "+/8CAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="
)

func TestParseKeys(t *testing.T) {
	want := []string{"c8e7ad2b", storetest.Keys(t, otherBase64).IDs()[0]}
	texts := []string{
		knownBase64 + "," + otherBase64,
		" " + strings.ToUpper(storetest.KnownKey) + " , -_" + strings.TrimRight(otherBase64[2:], "=") + ",\n",
		"\ufeff# new, then old\r\n\r\n" + knownBase64 + "\r\n" + storetest.KnownKey + "\r\n" + otherBase64,
	}
	for _, endian := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		text, err := unicode.UTF16(endian, unicode.UseBOM).NewEncoder().String(texts[0] + "\r\n")
		must(t, err)
		texts = append(texts, text)
	}
	for _, text := range texts {
		if keys, err := sealed.ParseKeys([]byte(text)); err != nil || !slices.Equal(keys.IDs(), want) {
			t.Errorf("ParseKeys(%q) = %v, %v", text, keys, err)
		}
	}
}

func TestParseKeysRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"":                             "no master key",
		"# nothing\n,":                 "no master key",
		knownBase64[:40]:               "master key 1 is not 32 bytes",
		storetest.KnownKey[:32]:        "master key 1 is not 32 bytes",
		storetest.KnownKey + "00":      "master key 1 is not 32 bytes",
		knownBase64 + "\nhunter2":      "master key 2 is not 32 bytes",
		strings.Repeat("00", 32):       "not a random key",
		knownBase64 + " " + "trailing": "master key 1 is not 32 bytes",
	} {
		_, err := sealed.ParseKeys([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("ParseKeys(%q): %v", text, err)
		}
		for _, part := range []string{"AAECAw", "000102", "hunter2"} {
			if strings.Contains(err.Error(), part) {
				t.Errorf("the error quotes the key: %v", err)
			}
		}
	}
}

func TestKeysCannotBePrinted(t *testing.T) {
	keys := storetest.Keys(t, knownBase64)
	encoded, err := json.Marshal([]any{keys})
	must(t, err)
	if got := fmt.Sprintf("%v %#v %x %s", keys, keys, &keys, encoded); got != strings.Repeat("[master keys c8e7ad2b] ", 3)+"[{}]" {
		t.Errorf("printed %q", got)
	}
}

func FuzzParseKeys(f *testing.F) {
	f.Add([]byte("\ufeff#\r\n" + knownBase64 + "," + storetest.KnownKey))
	f.Fuzz(func(t *testing.T, text []byte) {
		if keys, err := sealed.ParseKeys(text); (err == nil) != (len(keys.IDs()) > 0) {
			t.Fatalf("ParseKeys = %v, %v", keys, err)
		}
	})
}
