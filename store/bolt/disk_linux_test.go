package bolt_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/hallpass/hallpass/store"
	"github.com/hallpass/hallpass/store/storetest"
)

// TestFullDisk runs in a child, because a limit on file size holds for a whole process.
func TestFullDisk(t *testing.T) {
	if os.Getenv("FULL_DISK_CHILD") == "" {
		child := exec.Command(os.Args[0], "-test.run=^TestFullDisk$", "-test.v")
		child.Env = append(os.Environ(), "FULL_DISK_CHILD=1")
		if out, err := child.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS") {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	path, want := sample(t)
	s, err := openSealed(t, path)
	must(t, err)
	var roomy syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &roomy))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: roomy.Max}))
	failures := 0
	for i := range 40 {
		ops := []store.Op{storetest.Put("fill", fmt.Sprint(i), strings.Repeat("x", 50_000))}
		if err := s.Commit(t.Context(), ops); err == nil {
			want.Apply(ops)
		} else if failures++; !strings.Contains(err.Error(), "file too large") {
			t.Fatal(err)
		}
		storetest.Expect(t, s, want)
	}
	if failures == 0 || failures == 40 {
		t.Fatalf("%d of 40 commits failed", failures)
	}
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &roomy))
	want["fill/last"] = strings.Repeat("x", 400_000)
	storetest.Commit(t, s, storetest.Put("fill", "last", want["fill/last"]))
	must(t, s.Close())
	s, err = openSealed(t, path)
	must(t, err)
	defer s.Close()
	storetest.Expect(t, s, want)
}

func TestTruncatedWhileOpen(t *testing.T) {
	for _, duringRead := range []bool{false, true} {
		path, _ := sample(t)
		s, err := openSealed(t, path)
		must(t, err)
		if !duringRead {
			must(t, os.Truncate(path, 0))
		}
		readErr := s.Read(func(r store.Reader) error {
			return r.Scan("many", store.Range{}, func(key, _ []byte) error {
				must(t, os.Truncate(path, 0))
				t.Log("survived reading", key[0])
				return nil
			})
		})
		_, syncErr := s.Sync(t.Context())
		for _, err := range []error{readErr, syncErr, s.Commit(t.Context(), nil)} {
			if !errors.Is(err, store.ErrDamaged) {
				t.Errorf("during a read (%t): %v", duringRead, err)
			}
		}
		must(t, s.Close())
	}
}
