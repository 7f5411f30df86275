package bolt_test

import (
	"path/filepath"
	"testing"

	"github.com/hallpass/hallpass/store"
	"github.com/hallpass/hallpass/store/bolt"
	"github.com/hallpass/hallpass/store/storetest"
)

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) func() (store.Store, error) {
		path := filepath.Join(t.TempDir(), "db")
		return func() (store.Store, error) { return bolt.Open(path) }
	})
}
