package authority

import (
	"cmp"
	"context"
	"regexp"
	"strings"

	"google.golang.org/protobuf/types/known/timestamppb"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/decision"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/internal/state"
	"github.com/hallpass/hallpass/store"
)

// stackKey ignores case, as the lookup for a URL does.
func (c *change) stackKey(name string) []byte { return c.app.ID.Key(strings.ToLower(name)) }

var stackPattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]{0,254}$`)

func (c *change) stack(name string) (*hallpassv1.Stack, error) {
	if !stackPattern.MatchString(name) {
		return nil, fault.Invalid("name", "must be 1 to 255 letters, digits, dots, hyphens and underscores, not beginning with a dot or hyphen")
	}
	return state.Get[hallpassv1.Stack](c, state.Stacks, c.stackKey(name))
}

// PutStack implements ImageService.
func (a *Authority) PutStack(ctx context.Context, req *hallpassv1.PutStackRequest) (*hallpassv1.PutStackResponse, error) {
	return write(ctx, a, req, func(c *change) (*hallpassv1.PutStackResponse, error) {
		old, err := c.stack(req.Name)
		switch {
		case err != nil:
			return nil, err
		case strings.EqualFold(req.Name, dynamicStack):
			return nil, fault.Invalid("name", "the dynamic stack is built in: the app's protect_dynamic_stack protects it")
		case old != nil && !req.Overwrite:
			return nil, fault.Exists("stack %s exists already: set overwrite to replace it", old.Name)
		case old != nil && !old.Protected && req.Protected:
			return nil, fault.Precondition("stack %s is unprotected and its URLs may be published: to protect it, delete it and create it anew", old.Name)
		}
		stack := &hallpassv1.Stack{Name: req.Name, Protected: req.Protected, CreateTime: cmp.Or(old.GetCreateTime(), timestamppb.New(c.Now))}
		c.audit("stack.put", stack.Name, protection(stack.Protected))
		c.Put(state.Stacks, c.stackKey(stack.Name), stack)
		return &hallpassv1.PutStackResponse{Stack: stack}, nil
	})
}

// DeleteStack implements ImageService.
func (a *Authority) DeleteStack(ctx context.Context, req *hallpassv1.DeleteStackRequest) (*hallpassv1.DeleteStackResponse, error) {
	return write(ctx, a, req, func(c *change) (*hallpassv1.DeleteStackResponse, error) {
		old, err := c.stack(req.Name)
		if old == nil {
			return nil, cmp.Or(err, fault.NotFound("there is no stack %s", decision.Quote(req.Name)))
		}
		c.audit("stack.delete", old.Name, protection(old.Protected))
		c.Delete(state.Stacks, c.stackKey(old.Name))
		return &hallpassv1.DeleteStackResponse{}, nil
	})
}

// ListStacks implements ImageService.
func (a *Authority) ListStacks(_ context.Context, req *hallpassv1.ListStacksRequest) (*hallpassv1.ListStacksResponse, error) {
	app, err := a.app(req.App)
	if err != nil {
		return nil, err
	}
	stacks, next, err := scanPage(a, req, state.Stacks, store.Range{Prefix: app.ID.Key()}, asStored[hallpassv1.Stack])
	return &hallpassv1.ListStacksResponse{Stacks: stacks, NextPageToken: next}, err
}
