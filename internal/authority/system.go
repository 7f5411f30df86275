package authority

import (
	"bytes"
	"context"
	"slices"

	"connectrpc.com/connect"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/store"
	"github.com/hallpass/hallpass/store/transfer"
)

// GetServerInfo implements SystemService.
func (a *Authority) GetServerInfo(context.Context, *hallpassv1.GetServerInfoRequest) (*hallpassv1.GetServerInfoResponse, error) {
	return &hallpassv1.GetServerInfoResponse{Version: a.opts.Version, PublicUrl: a.opts.PublicURL}, nil
}

// Backup implements SystemService.
func (a *Authority) Backup(ctx context.Context, _ *hallpassv1.BackupRequest, stream *connect.ServerStream[hallpassv1.BackupResponse]) error {
	err := a.update(ctx, func(c *change) error {
		c.audit("server.backup", "", "")
		return nil
	})
	if err != nil {
		return err
	}
	return a.state.Read(func(r store.Reader) error {
		_, err := transfer.Backup(chunkWriter{a, stream}, r, a.opts.MasterKeys)
		return err
	})
}

type chunkWriter struct {
	a      *Authority
	stream *connect.ServerStream[hallpassv1.BackupResponse]
}

func (w chunkWriter) Write(p []byte) (int, error) {
	for chunk := range slices.Chunk(p, 256<<10) {
		if w.a.draining.Err() != nil {
			return 0, fault.Unavailable("the server is shutting down")
		}
		if err := w.stream.Send(&hallpassv1.BackupResponse{Chunk: chunk}); err != nil {
			return 0, fault.Unavailable("the stream broke, or was read too slowly")
		}
	}
	return len(p), nil
}

// Reseal implements SystemService. It works in small commits, between which other writes go on.
func (a *Authority) Reseal(ctx context.Context, _ *hallpassv1.ResealRequest) (*hallpassv1.ResealResponse, error) {
	var tables []store.Table
	err := a.update(ctx, func(c *change) (err error) {
		c.audit("server.reseal", a.opts.MasterKeys.IDs()[0], "")
		tables, err = c.Snapshot.Tables()
		return err
	})
	if err != nil {
		return nil, err
	}
	res := &hallpassv1.ResealResponse{}
	for _, table := range tables {
		for after, more := []byte(nil), true; more; more = after != nil {
			var stale []store.Op
			if stale, after, err = a.store.Stale(table, after, 128<<10); err != nil {
				return nil, err
			}
			if err := a.rewrite(ctx, stale); err != nil {
				return nil, err
			}
			res.ResealedCount += int64(len(stale))
		}
	}
	if err := a.checkResealed(); err != nil {
		return nil, err
	}
	if a.opts.Purge == nil {
		return res, nil
	}
	if err := a.opts.Purge(ctx); err != nil {
		a.log.Warn("the old ciphertext was not removed", "error", err)
		return nil, fault.Unavailable("every record is resealed, but the store may still hold old ciphertext: reseal again")
	}
	return res, nil
}

// rewrite puts records again as they now are, which may differ from when they were found.
func (a *Authority) rewrite(ctx context.Context, records []store.Op) error {
	if len(records) == 0 {
		return nil
	}
	return a.update(ctx, func(c *change) error {
		for _, op := range records {
			value, err := c.Get(op.Table, op.Key)
			if err != nil {
				return err
			}
			if value != nil {
				c.PutBytes(op.Table, op.Key, bytes.Clone(value))
			}
		}
		return nil
	})
}

func (a *Authority) checkResealed() error {
	usage, err := a.store.Usage()
	if delete(usage, a.opts.MasterKeys.IDs()[0]); len(usage) > 0 {
		return fault.Precondition("another replica still writes under an old master key: put the new key first on every replica, then reseal again")
	}
	return err
}
