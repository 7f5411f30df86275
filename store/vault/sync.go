package vault

import (
	"context"
	"errors"
	"time"

	"github.com/hallpass/hallpass/store"
)

// Sync implements [store.Store]. With nothing new it costs one small read.
func (s *Store) Sync(ctx context.Context) ([]store.Op, error) {
	if err := s.lock.acquire(ctx); err != nil {
		return nil, err
	}
	defer s.lock.release()
	defer func() { s.lastSync = time.Now() }()
	if err := sleep(ctx, time.Until(s.journal.yieldTo)); err != nil {
		return nil, err
	}
	if s.clock.due() && s.journal.head.Number > s.checkpoints.known().covered()+s.journal.slots/4 {
		// Only to let go of commits that another replica has checkpointed.
		if _, err := s.checkpoints.refresh(ctx, 1); err != nil {
			return nil, err
		}
	}
	if err := s.clock.confirm(ctx); err != nil {
		return nil, err
	}
	if s.loading == nil {
		err := s.follow(ctx)
		if !s.checkpointHelps(ctx, err) {
			ops := s.drain()
			s.publish(ops)
			return ops, err
		}
		s.loading = s.published.Load().draft()
	}
	if err := s.load(ctx); err != nil {
		return nil, err
	}
	return nil, store.ErrReset
}

// follow queues the commits that the log holds. One lap is enough to pass all
// that were there at the start, however fast more arrive.
func (s *Store) follow(ctx context.Context) error {
	for n := range s.journal.slots {
		e, found, err := s.journal.fetch(ctx, n > 1)
		if !found {
			return err
		}
		s.queue(e)
	}
	return nil
}

func (s *Store) queue(e entry) {
	s.ahead = append(s.ahead, e)
	s.aheadBytes += entryHeader
	for _, op := range e.ops {
		s.aheadBytes += op.Size()
	}
}

func (s *Store) drain() (ops []store.Op) {
	for _, e := range s.ahead {
		ops = append(ops, e.ops...)
	}
	s.ahead, s.aheadBytes = nil, 0
	return ops
}

// checkpointHelps reports whether the log failed at a commit that the checkpoint has.
func (s *Store) checkpointHelps(ctx context.Context, err error) bool {
	if !errors.Is(err, errLapped) && !errors.Is(err, store.ErrDamaged) {
		return false
	}
	m, err := s.checkpoints.refresh(ctx, 1)
	return err == nil && m.covered() > s.journal.head.Number
}

// load brings s.loading up to date from the checkpoint and then the log, and
// publishes it. It keeps its progress when it fails, and when segments are
// merged away beneath it: a merged segment holds every change of those that it
// replaces, so it can be applied over any part of them.
func (s *Store) load(ctx context.Context) error {
	for {
		s.loading.apply(s.drain())
		m := s.checkpoints.known()
		err := s.loadSegments(ctx, m)
		if errors.Is(err, errNoChunk) {
			if newer, refreshErr := s.checkpoints.refresh(ctx, 1); refreshErr != nil {
				return refreshErr
			} else if newer.version > m.version && newer.Merge != m.Merge {
				continue
			}
		}
		if err != nil {
			return err
		}
		if err = s.follow(ctx); s.checkpointHelps(ctx, err) {
			continue
		} else if err != nil {
			return err
		}
		s.loading.apply(s.drain())
		s.published.Store(&s.loading.tables)
		s.loading = nil
		return nil
	}
}

func (s *Store) loadSegments(ctx context.Context, m manifest) error {
	for _, segment := range m.Segments {
		if segment.Through.Number <= s.journal.head.Number {
			continue
		}
		if segment.After == 0 { // it lists no deletions
			s.loading, s.journal.head = tables{}.draft(), position{}
		}
		if err := segment.load(ctx, s.kv, s.loading); err != nil {
			return err
		}
		s.journal.head = segment.Through
	}
	return nil
}

const (
	readAheadAfter = 200 * time.Millisecond
	maxAheadBytes  = 64 << 20
)

// readAhead follows the log while the caller is too busy to Sync. Otherwise a
// caller that takes more than a lap to rebuild its view would never catch up.
func (s *Store) readAhead(ctx context.Context) {
	for wait := readAheadAfter; sleep(ctx, wait) == nil && s.lock.acquire(ctx) == nil; s.lock.release() {
		likely := wait == 0
		wait = readAheadAfter
		if s.loading == nil && s.aheadBytes < maxAheadBytes && time.Since(s.lastSync) > readAheadAfter {
			// An error will meet the next Sync too, which reports it.
			if e, found, _ := s.journal.fetch(ctx, likely); found {
				s.queue(e)
				wait = 0
			}
		}
	}
}
