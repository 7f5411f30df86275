package bolt_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/hallpass/hallpass/store"
	"github.com/hallpass/hallpass/store/bolt"
	"github.com/hallpass/hallpass/store/sealed"
	"github.com/hallpass/hallpass/store/storetest"
)

var must = storetest.Must

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) func() (store.Store, error) {
		path := filepath.Join(t.TempDir(), "db")
		return func() (store.Store, error) { return bolt.Open(path) }
	})
}

func openSealed(tb testing.TB, path string) (store.Store, error) {
	inner, err := bolt.Open(path)
	if err != nil {
		return nil, err
	}
	s, err := sealed.Open(tb.Context(), inner, storetest.Keys(tb, storetest.KnownKey))
	if err != nil {
		return nil, errors.Join(err, inner.Close())
	}
	return s, nil
}

// sample makes a sealed file with branch, leaf, overflow, inline and free pages.
func sample(tb testing.TB) (path string, want storetest.Contents) {
	path, want = filepath.Join(tb.TempDir(), "db"), storetest.Contents{}
	s, err := openSealed(tb, path)
	must(tb, err)
	for round := range 3 {
		ops := []store.Op{storetest.Put("small", "k", fmt.Sprint(round)), storetest.Put("wide", "k", fmt.Sprintf("%9000d", round))}
		for i := range 100 {
			ops = append(ops, storetest.Put("many", fmt.Sprint(i, round), "value"))
		}
		want.Apply(ops)
		storetest.Commit(tb, s, ops...)
	}
	must(tb, s.Close())
	return path, want
}

func read(tb testing.TB, path string) []byte {
	data, err := os.ReadFile(path)
	must(tb, err)
	return data
}

func TestOpeningChangesNothing(t *testing.T) {
	path, want := sample(t)
	before := read(t, path)
	s, err := openSealed(t, path)
	must(t, err)
	if _, err := bolt.Open(path); !errors.Is(err, bolt.ErrInUse) {
		t.Errorf("a second Open: %v", err)
	}
	storetest.Expect(t, s, want)
	must(t, s.Close())
	if !bytes.Equal(before, read(t, path)) {
		t.Error("the file changed")
	}
	files, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	if info, err := files[0].Info(); err != nil || len(files) != 1 || runtime.GOOS != "windows" && info.Mode() != 0o600 {
		t.Errorf("the folder holds %v, with mode %v (%v)", files, info.Mode(), err)
	}
}

func TestBadPaths(t *testing.T) {
	for _, path := range []string{t.TempDir(), filepath.Join(t.TempDir(), "absent", "db")} {
		if _, err := bolt.Open(path); err == nil || errors.Is(err, store.ErrDamaged) {
			t.Errorf("Open(%s): %v", path, err)
		}
	}
}

// compact does what `bbolt compact` does, and opens the result.
func compact(t *testing.T, path string) store.Store {
	compacted := filepath.Join(t.TempDir(), "db")
	from, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true})
	must(t, err)
	to, err := bbolt.Open(compacted, 0o600, nil)
	must(t, err)
	must(t, errors.Join(bbolt.Compact(to, from, 4096), to.Close(), from.Close()))
	s, err := openSealed(t, compacted)
	must(t, err)
	return s
}

func TestCompactedFileOpens(t *testing.T) {
	path, want := sample(t)
	s := compact(t, path)
	defer s.Close()
	storetest.Expect(t, s, want)
}

// The check on opening must accept every shape that bbolt itself makes.
func TestChurnedFileOpens(t *testing.T) {
	path, want := filepath.Join(t.TempDir(), "db"), storetest.Contents{}
	random := rand.New(rand.NewPCG(7, 8))
	for round := range 60 {
		s, err := bolt.Open(path)
		must(t, err)
		var ops []store.Op
		for i, start := 0, random.IntN(1500); i < 800; i++ {
			op := storetest.Put("t", fmt.Sprintf("%0400d", (start+i)%1500), "v") // long keys make a deep tree
			if round%3 > 0 && (round%2 == 0 || random.IntN(20) > 0) {
				op.Value = nil
			}
			ops = append(ops, op)
		}
		storetest.Expect(t, s, want)
		want.Apply(ops)
		storetest.Commit(t, s, ops...)
		must(t, s.Close())
	}
}

// survives requires a file with these bytes to give either an error or exactly
// what was stored, and to stay as it is. It returns the error.
func survives(t *testing.T, path string, data []byte, want storetest.Contents) error {
	t.Helper()
	must(t, os.WriteFile(path, data, 0o600))
	s, err := openSealed(t, path)
	if err == nil {
		var got storetest.Contents
		if got, err = storetest.Dump(s); err == nil && !maps.Equal(got, want) {
			t.Fatal("damage changed the contents unnoticed")
		}
		must(t, s.Close())
	}
	if err != nil && runtime.GOOS != "windows" && !bytes.Equal(data, read(t, path)) {
		t.Fatal("opening changed a damaged file")
	}
	return err
}

func TestTruncatedFile(t *testing.T) {
	path, want := sample(t)
	data := read(t, path)
	used := len(bytes.TrimRight(data, "\x00"))
	sizes := []int{0, 1, 1024, 4096, 8192, used - 1}
	for size := 5000; size < used; size += 5000 {
		sizes = append(sizes, size)
	}
	for _, size := range sizes {
		if err := survives(t, path, data[:size], want); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("cut to %d of %d bytes: %v", size, used, err)
		}
	}
}

func TestGarbledFile(t *testing.T) {
	path, want := sample(t)
	data, page := read(t, path), os.Getpagesize()
	pages := len(bytes.TrimRight(data, "\x00"))/page + 1
	random, refused := rand.New(rand.NewPCG(3, 4)), 0
	for i := range 600 {
		bad := bytes.Clone(data)
		switch at := bad[random.IntN(pages)*page:][:page]; i % 4 {
		case 0:
			at[random.IntN(page)] ^= 1 << random.IntN(8)
		case 1: // where a page's header and pointers lie
			at[random.IntN(96)] = byte(random.IntN(256))
		case 2:
			clear(at)
		case 3: // a branch's first child becomes the page itself
			binary.NativeEndian.PutUint64(at[24:], binary.NativeEndian.Uint64(at))
		}
		switch err := survives(t, path, bad, want); {
		case errors.Is(err, store.ErrDamaged), errors.Is(err, sealed.ErrWrongKey), errors.Is(err, sealed.ErrNewerFormat):
			refused++
		case err != nil:
			t.Fatalf("round %d: %v", i, err)
		}
	}
	if refused < 100 {
		t.Errorf("only %d garbled files were refused", refused)
	}
}

func TestDamagedMetaPageIsNotARollback(t *testing.T) {
	path, want := sample(t)
	data := read(t, path)
	for page := range 2 {
		bad := bytes.Clone(data)
		bad[page*os.Getpagesize()+40] ^= 1
		if err := survives(t, path, bad, want); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("meta page %d: %v", page, err)
		}
	}
}

// A power cut leaves any of the sectors written since the last flush. bbolt
// flushes a commit's pages first, and then its meta page.
func TestPowerCutDuringCommit(t *testing.T) {
	const sector = 512
	path, before := sample(t)
	old, after, op := read(t, path), maps.Clone(before), storetest.Put("wide", "k", fmt.Sprintf("%9000d", 7))
	after.Apply([]store.Op{op})
	s, err := openSealed(t, path)
	must(t, err)
	storetest.Commit(t, s, op)
	must(t, s.Close())
	written, page := read(t, path), os.Getpagesize()
	old = append(old, make([]byte, len(written)-len(old))...)
	random := rand.New(rand.NewPCG(5, 6))
	for round := range 40 {
		torn, from, to := bytes.Clone(old), 2*page, len(old)
		if round%2 == 1 {
			copy(torn[from:], written[from:])
			from, to = 0, from
		}
		for at := from; at < to; at += sector {
			if random.IntN(2) == 0 {
				copy(torn[at:at+sector], written[at:])
			}
		}
		want := before
		if bytes.Equal(torn, written) {
			want = after
		}
		if err := survives(t, path, torn, want); err != nil {
			t.Errorf("round %d: %v", round, err)
		}
	}
}

// docs/storage.md gives compacting as the last resort after a damaged meta page.
func TestCompactingSalvagesDamagedMetaPage(t *testing.T) {
	path, before := sample(t)
	s, err := openSealed(t, path)
	must(t, err)
	storetest.Commit(t, s, storetest.Put("last", "k", "v"))
	must(t, s.Close())
	data, lost := read(t, path), 0
	for page := range 2 {
		bad := bytes.Clone(data)
		clear(bad[page*os.Getpagesize():][:512])
		must(t, os.WriteFile(path, bad, 0o600))
		s := compact(t, path)
		got, err := storetest.Dump(s)
		must(t, errors.Join(err, s.Close()))
		if got["last/k"] == "" {
			lost++
		}
		if delete(got, "last/k"); !maps.Equal(got, before) {
			t.Errorf("meta page %d: more than the last commit is lost", page)
		}
	}
	if lost != 1 {
		t.Errorf("the last commit was lost with %d meta pages", lost)
	}
}

func FuzzOpen(f *testing.F) {
	path, want := sample(f)
	data := read(f, path)
	f.Add(uint32(os.Getpagesize()*5+8), []byte{1, 0, 0xff})
	f.Fuzz(func(t *testing.T, offset uint32, patch []byte) {
		bad := bytes.Clone(data)
		copy(bad[int(offset%uint32(len(bad))):], patch)
		_ = survives(t, filepath.Join(t.TempDir(), "db"), bad, want)
	})
}

func BenchmarkMillion(b *testing.B) {
	path := filepath.Join(b.TempDir(), "db")
	storetest.Million(b, func() (store.Store, error) { return openSealed(b, path) })
	info, err := os.Stat(path)
	must(b, err)
	b.ReportMetric(float64(info.Size())/1e6, "MB-file")
}
