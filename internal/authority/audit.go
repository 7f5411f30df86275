package authority

import (
	"context"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/state"
	"github.com/hallpass/hallpass/store"
)

// ListAuditEvents implements AuditService.
func (a *Authority) ListAuditEvents(ctx context.Context, req *hallpassv1.ListAuditEventsRequest) (*hallpassv1.ListAuditEventsResponse, error) {
	start := timeOf(req.StartTime)
	if !PrincipalOf(ctx).info().GetAllApps() {
		app, err := a.app(req.App)
		if err != nil {
			return nil, err
		}
		// An earlier app of the same name was another tenant.
		if created := app.Record.App.CreateTime.AsTime(); created.After(start) {
			start = created
		}
	}
	within := store.Range{Reverse: true}
	if req.EndTime != nil {
		within.After = state.Number(max(0, req.EndTime.AsTime().Add(time.Microsecond-1).UnixMicro()))
	}
	events, next, err := scanPage(a, req, state.Audit, within, func(_ store.Reader, key, value []byte) (*hallpassv1.AuditEvent, error) {
		at := time.UnixMicro(state.ReadNumber(key))
		if at.Before(start) {
			return nil, store.ErrStop
		}
		event, err := state.Decode[hallpassv1.AuditEvent](value)
		if err != nil {
			return nil, err
		}
		noun, _, _ := strings.Cut(event.Action, ".")
		if !matches(req.App, event.App) || !matches(req.Target, event.Target) ||
			!matches(req.Caller, event.CallerId) && req.Caller != event.CallerName ||
			!matches(req.Action, event.Action) && req.Action != noun {
			return nil, nil
		}
		event.Time = timestamppb.New(at)
		return event, nil
	})
	return &hallpassv1.ListAuditEventsResponse{Events: events, NextPageToken: next}, err
}
