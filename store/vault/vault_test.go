package vault_test

import (
	"log/slog"
	"testing"
	"time"

	"github.com/hallpass/hallpass/internal/vaulttest"
	"github.com/hallpass/hallpass/store"
	"github.com/hallpass/hallpass/store/sealed"
	"github.com/hallpass/hallpass/store/storetest"
	"github.com/hallpass/hallpass/store/vault"
)

var (
	must   = storetest.Must
	put    = storetest.Put
	commit = storetest.Commit
	expect = storetest.Expect
)

// A place is one store in a mount of its own. Its log is short, so that tests lap it.
type place struct {
	*vaulttest.Server
	mount  vaulttest.Mount
	config vault.Config
}

func newPlace(tb testing.TB, server *vaulttest.Server) place {
	m := server.Mount(tb)
	return place{server, m, vault.Config{
		Path: m.Path, Address: server.Addr, Token: m.Token, Slots: 8, Timeout: 30 * time.Second, Logger: slog.New(slog.DiscardHandler),
	}}
}

func (p place) open(tb testing.TB) *vault.Store {
	tb.Helper()
	s, err := vault.Open(tb.Context(), p.config)
	must(tb, err)
	tb.Cleanup(func() { _ = s.Close() })
	return s
}

func (p place) openProxied(tb testing.TB) (*vault.Store, *vaulttest.Proxy) {
	tb.Helper()
	proxy := p.Proxy(tb)
	p.config.Address = proxy.Addr
	return p.open(tb), proxy
}

func (p place) path(kind, name string) string { return p.mount.Name + "/" + kind + "/hallpass/" + name }

func TestContract(t *testing.T) {
	t.Parallel()
	server := vaulttest.Find(t)
	for name, backend := range map[string]storetest.Backend{
		"Plain": func(t *testing.T) func() (store.Store, error) {
			p := newPlace(t, server)
			return func() (store.Store, error) { return p.open(t), nil }
		},
		"Sealed": func(t *testing.T) func() (store.Store, error) {
			p, keys := newPlace(t, server), storetest.Keys(t)
			return func() (store.Store, error) { return sealed.Open(t.Context(), p.open(t), keys) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			storetest.Run(t, backend)
			storetest.RunShared(t, backend)
		})
	}
}
