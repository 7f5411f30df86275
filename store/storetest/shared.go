package storetest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/hallpass/hallpass/store"
)

// RunShared tests what a store must do when several handles are open at once.
func RunShared(t *testing.T, backend Backend) {
	run(t, backend, map[string]func(*testing.T, opener){
		"Conflict":  testConflict,
		"FarBehind": testFarBehind,
		"Counter":   testCounter,
	})
}

func testConflict(t *testing.T, open opener) {
	a, b := open(), open()
	if !a.Shared() {
		t.Fatal("the store says that it isn't shared")
	}
	want := []store.Op{Put("t", "1", "a"), Put("t", "2", "a"), Delete("t", "1")}
	Commit(t, a, want[:2]...)
	Commit(t, a, want[2:]...)
	for range 2 {
		if err := b.Commit(t.Context(), []store.Op{Put("t", "3", "b")}); !errors.Is(err, store.ErrConflict) {
			t.Fatalf("a commit from behind: %v", err)
		}
		Expect(t, b, Contents{})
	}
	got, err := b.Sync(t.Context())
	Must(t, err)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("Sync (-want +got):\n%s", diff)
	}
	Commit(t, b, Put("t", "4", "b"))
	_, err = a.Sync(t.Context())
	Must(t, err)
	for _, s := range []store.Store{a, b, open()} {
		Expect(t, s, Contents{"t/2": "a", "t/4": "b"})
	}
}

// testFarBehind keeps a view from Sync alone, as a replica does, at growing distances.
func testFarBehind(t *testing.T, open opener) {
	a, b := open(), open()
	want, view := Contents{}, Contents{}
	for _, commits := range []int{1, 7, 8, 9, 16, 17, 70} {
		for i := range commits {
			ops := []store.Op{Put("t", fmt.Sprint(commits, i), "v"), Delete("t", fmt.Sprint(commits-1, i))}
			want.Apply(ops)
			Commit(t, a, ops...)
		}
		if err := b.Commit(t.Context(), []store.Op{Put("t", "late", "v")}); !errors.Is(err, store.ErrConflict) {
			t.Fatalf("a commit from %d behind: %v", commits, err)
		}
		ops, err := b.Sync(t.Context())
		if view.Apply(ops); errors.Is(err, store.ErrReset) {
			view, err = Dump(b)
		}
		Must(t, err)
		if !maps.Equal(view, want) {
			t.Fatalf("view from %d behind (-want +got):\n%s", commits, cmp.Diff(want, view))
		}
		Expect(t, b, want)
	}
}

// Increment syncs and adds one to the record "t/n", retrying on conflicts. It
// returns the number that it wrote, or tried to.
func Increment(ctx context.Context, s store.Store) (n int, err error) {
	for {
		if _, err := s.Sync(ctx); err != nil && !errors.Is(err, store.ErrReset) {
			return 0, err
		}
		err = s.Read(func(r store.Reader) error {
			value, err := r.Get("t", []byte("n"))
			if n = 0; value != nil {
				n, err = strconv.Atoi(string(value))
			}
			return err
		})
		if err != nil {
			return 0, err
		}
		if err = s.Commit(ctx, []store.Op{Put("t", "n", strconv.Itoa(n+1))}); !errors.Is(err, store.ErrConflict) {
			return n + 1, err
		}
	}
}

func testCounter(t *testing.T, open opener) {
	var writers sync.WaitGroup
	for _, s := range []store.Store{open(), open(), open()} {
		writers.Go(func() {
			for range 25 {
				if _, err := Increment(t.Context(), s); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	writers.Wait()
	Expect(t, open(), Contents{"t/n": "75"})
}
