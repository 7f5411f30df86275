package vault

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/hallpass/hallpass/store"
)

// These were written by the first release, and every later one must read them.
const (
	knownEntry    = "\x00\x00\x00\x00\x00\x00\x01\x02" + "this commit's id" + "the previous one" + "\x01t\x01k\x01v"
	knownManifest = `{"format":1,"slots":256,"segments":[` +
		`{"name":"merge-2-A","after":0,"through":{"number":256,"id":"000102030405060708090a0b0c0d0e0f"},"chunks":2,"bytes":500000},` +
		`{"name":"flush-256-B","after":256,"through":{"number":320,"id":"0f0e0d0c0b0a09080706050403020100"},"chunks":1,"bytes":9}],` +
		`"merge":{"number":3,"holder":"C","until":"2026-01-02T03:04:05Z"}}`
)

func TestFormat1(t *testing.T) {
	want := entry{position{258, commitID([]byte("this commit's id"))}, commitID([]byte("the previous one")), []store.Op{{Table: "t", Key: []byte("k"), Value: []byte("v")}}}
	if got, err := decodeEntry([]byte(knownEntry)); err != nil || !reflect.DeepEqual(got, want) || string(want.encode()) != knownEntry {
		t.Errorf("decodeEntry = %v, %v", got, err)
	}
	m, err := decodeManifest(value{1, []byte(knownManifest)})
	if again, _ := json.Marshal(m); err != nil || m.covered() != 320 || string(again) != knownManifest {
		t.Errorf("decodeManifest = %s, %v", again, err)
	}
	for old, changed := range map[string]string{`"format":1`: `"format":2`, `"slots":256`: `"slots":0`, `"after":256`: `"after":257`, "merge-2-A": "../x"} {
		if _, err := decodeManifest(value{1, []byte(strings.Replace(knownManifest, old, changed, 1))}); err == nil {
			t.Errorf("accepted %s", changed)
		}
	}
}

func TestGarbage(t *testing.T) {
	m, _ := decodeManifest(value{1, []byte(knownManifest)})
	for name, want := range map[string]bool{
		"merge-2-A": false, "flush-256-B": false, // in the manifest
		"flush-320-X": false, "flush-384-X": false, "merge-3-C": false, "merge-4-X": false, // may yet enter
		"flush-256-X": true, "flush-0-X": true, "merge-1-X": true,
		"not-ours": false,
	} {
		if m.isGarbage(name) != want {
			t.Errorf("isGarbage(%q) = %t", name, !want)
		}
	}
	if m.Merge.Holder = ""; !m.isGarbage("merge-3-C") {
		t.Error("a merge that gave up its claim is kept")
	}
}

func TestTiersStayLogarithmic(t *testing.T) {
	const flushes, size = 16_384, 1 << 20
	var segments []segment
	var written int64
	for range flushes {
		segments = append(segments, segment{Bytes: size})
		if run := tier(segments); run != nil {
			var sum int64
			for _, s := range run {
				sum += s.Bytes
			}
			segments, written = append(segments[:len(segments)-len(run)], segment{Bytes: sum}), written+sum
		}
		if len(segments) > 14+4 {
			t.Fatalf("%d segments", len(segments))
		}
	}
	if rewrites := written / (flushes * size); rewrites > 14 {
		t.Errorf("each byte was rewritten %d times", rewrites)
	}
}

func FuzzDecodeEntry(f *testing.F) {
	f.Add([]byte(knownEntry))
	f.Fuzz(func(t *testing.T, data []byte) {
		if e, err := decodeEntry(data); err == nil {
			if again, err := decodeEntry(e.encode()); err != nil || !reflect.DeepEqual(again, e) {
				t.Fatalf("%v came back as %v, %v", e, again, err)
			}
		}
	})
}

func FuzzDecodeManifest(f *testing.F) {
	f.Add([]byte(knownManifest))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := decodeManifest(value{1, data}); err == nil {
			for _, s := range m.Segments {
				if m.isGarbage(s.Name) || s.Through.Number > m.covered() || strings.Count(s.chunkName(0), "/") != 1 {
					t.Fatalf("accepted %+v", s)
				}
			}
		}
	})
}
