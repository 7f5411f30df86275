package vault

import (
	"context"
	"errors"
	"time"

	"github.com/hallpass/hallpass/store"
)

const masterKeyName = "master-key"

// MasterKey returns the master key that is kept in Vault beside the data. If
// there is none it keeps the one from generate, and replicas that race all get
// the same; or, if generate is nil, it returns "".
func (s *Store) MasterKey(ctx context.Context, generate func() string) (string, error) {
	v, err := s.kv.read(ctx, masterKeyName)
	switch {
	case err != nil:
	case v.version > 0 && len(v.bytes) == 0:
		err = damaged("its master key was deleted from Vault; undelete it")
	case v.version == 0 && generate != nil:
		v.bytes, err = s.kv.create(ctx, masterKeyName, []byte(generate()))
	}
	if err != nil {
		return "", err
	}
	return string(v.bytes), nil
}

// DeleteMasterKey destroys the master key that is kept in Vault, if there is
// one. Whatever is still sealed under it, backups too, is then lost.
func (s *Store) DeleteMasterKey(ctx context.Context) error { return s.kv.remove(ctx, masterKeyName) }

// Purge removes from Vault every value that was overwritten or deleted before
// the call, as is wanted after resealing. It fills the log with empty commits
// and rewrites the checkpoint. It may run beside Commit and Sync.
func (s *Store) Purge(ctx context.Context) error {
	laps, err := s.kv.versionsKept(ctx)
	if err != nil {
		return err
	}
	start, err := s.pad(ctx)
	for head := start; err == nil && head < start+uint64(laps)*s.journal.slots; {
		head, err = s.pad(ctx)
	}
	// The start is covered by now, since its slot was used again.
	for err == nil {
		if _, err = s.checkpoints.refresh(ctx, 1); err != nil {
			break
		}
		if err = s.checkpoints.merge(ctx, func(all []segment) []segment { return all }); !errors.Is(err, errClaimed) {
			break
		}
		err = sleep(ctx, 250*time.Millisecond)
	}
	return err
}

// pad catches up with the log, tries to add an empty commit, and returns the newest commit's number.
func (s *Store) pad(ctx context.Context) (uint64, error) {
	if err := s.lock.acquire(ctx); err != nil {
		return 0, err
	}
	defer s.lock.release()
	if s.loading != nil {
		return 0, errLapped
	}
	if err := errors.Join(sleep(ctx, time.Until(s.journal.yieldTo)), s.follow(ctx)); err != nil {
		return 0, err
	}
	// Our own empty commit changes no record, so it needn't wait in the queue.
	if _, err := s.append(ctx, nil); err != nil && !errors.Is(err, store.ErrConflict) {
		return 0, err
	}
	return s.journal.head.Number, nil
}
