package authority

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/hallpass/hallpass/internal/state"
)

// flushInterval is how often what checks have noticed is written to the store.
const flushInterval = 30 * time.Second

// use is the key of a record in state.LastUses.
type use string

func keyUse(app state.AppID, id string) use    { return use(app.Key("s", id)) }
func apiKeyUse(app state.AppID, id string) use { return use(app.Key("k", id)) }
func callerUse(id string) use                  { return use(state.AppID{}.Key("c", id)) }

// lastUses holds the uses that are not yet in the store, so that checks need not write.
type lastUses struct {
	mu      sync.Mutex
	pending map[use]int64
}

func (l *lastUses) note(u use, second int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pending == nil {
		l.pending = map[use]int64{}
	}
	l.pending[u] = max(l.pending[u], second)
}

// lastUse returns when something was last used, or nil.
func (a *Authority) lastUse(from state.Getter, u use) (*timestamppb.Timestamp, error) {
	a.lastUses.mu.Lock()
	pending := a.lastUses.pending[u]
	a.lastUses.mu.Unlock()
	stored, err := from.Get(state.LastUses, []byte(u))
	return timestamp(unixTime(max(pending, state.ReadNumber(stored)))), err
}

func (a *Authority) flush(ctx context.Context) error {
	return errors.Join(a.flushLastUses(ctx), a.flushSightings(ctx))
}

func (a *Authority) flushLastUses(ctx context.Context) error {
	l := &a.lastUses
	l.mu.Lock()
	pending := maps.Clone(l.pending)
	l.mu.Unlock()
	for uses := range slices.Chunk(slices.Collect(maps.Keys(pending)), chunkRecords) {
		err := a.update(ctx, func(c *change) error {
			for _, u := range uses {
				stored, err := c.Get(state.LastUses, []byte(u))
				if err != nil {
					return err
				}
				if state.ReadNumber(stored) < pending[u] {
					c.PutBytes(state.LastUses, []byte(u), state.Number(pending[u]))
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.pending, func(u use, second int64) bool { return pending[u] == second })
	return nil
}
