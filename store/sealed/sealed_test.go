package sealed_test

import (
	"path/filepath"
	"testing"

	"github.com/hallpass/hallpass/store"
	"github.com/hallpass/hallpass/store/bolt"
	"github.com/hallpass/hallpass/store/sealed"
	"github.com/hallpass/hallpass/store/storetest"
)

func TestContract(t *testing.T) {
	keys, err := sealed.ParseKeys([]byte(sealed.GenerateKey()))
	storetest.Must(t, err)
	storetest.Run(t, func(t *testing.T) func() (store.Store, error) {
		path := filepath.Join(t.TempDir(), "db")
		return func() (store.Store, error) {
			inner, err := bolt.Open(path)
			storetest.Must(t, err)
			return sealed.Open(t.Context(), inner, keys)
		}
	})
}
