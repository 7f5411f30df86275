package authority

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/timestamppb"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/fault"
	"github.com/hallpass/hallpass/internal/secret"
	"github.com/hallpass/hallpass/internal/signedurl"
	"github.com/hallpass/hallpass/internal/state"
	"github.com/hallpass/hallpass/store"
)

const (
	imageHashLen = 40
	dynamicStack = "dynamic"
)

// hexField returns hex digits in lower case.
func hexField(field, text string, least, most int) (string, error) {
	text = strings.ToLower(text)
	if len(text) >= least && len(text) <= most && strings.Trim(text, "0123456789abcdef") == "" {
		return text, nil
	}
	if least == most {
		return "", fault.Invalid(field, "must be %d hex digits", least)
	}
	return "", fault.Invalid(field, "must be %d to %d hex digits", least, most)
}

// RegisterImage implements ImageService.
func (a *Authority) RegisterImage(ctx context.Context, req *hallpassv1.RegisterImageRequest) (*hallpassv1.RegisterImageResponse, error) {
	content, err := hexField("content_hash", req.ContentHash, 32, 128)
	if err != nil {
		return nil, err
	}
	return write(ctx, a, req, func(c *change) (*hallpassv1.RegisterImageResponse, error) {
		image, err := c.putImage("image.register", c.imageOf(content, req.Protected))
		return &hallpassv1.RegisterImageResponse{Image: image}, err
	})
}

// imageOf derives an image hash. It is keyed, so that neither the content nor
// the hash of one state gives away the hash of the other.
func (c *change) imageOf(content string, protected bool) *hallpassv1.Image {
	mac := secret.New(c.app.Record.ImageSecret).MAC(fmt.Appendf(nil, "%s %t", content, protected))
	return &hallpassv1.Image{Hash: hex.EncodeToString(mac[:])[:imageHashLen], ContentHash: content, Protected: protected}
}

// putImage records an image, unless it is there already.
func (c *change) putImage(action string, image *hallpassv1.Image) (*hallpassv1.Image, error) {
	key := c.app.ID.Key(image.Hash)
	old, err := state.Get[hallpassv1.Image](c, state.Images, key)
	switch {
	case err != nil:
		return nil, err
	case old != nil && old.Protected != image.Protected:
		return nil, fault.Precondition("that hash belongs to an unprotected image: SetImageProtection gives its protected hash")
	case old != nil && !old.Deleted:
		return old, nil
	case old != nil:
		image.ContentHash = old.ContentHash
	}
	image.CreateTime = cmp.Or(old.GetCreateTime(), timestamppb.New(c.Now))
	c.audit(action, image.Hash, protection(image.Protected))
	c.Put(state.Images, key, image)
	return image, nil
}

func protection(protected bool) string {
	if protected {
		return "protected"
	}
	return "unprotected"
}

// ImportImage implements ImageService.
func (a *Authority) ImportImage(ctx context.Context, req *hallpassv1.ImportImageRequest) (*hallpassv1.ImportImageResponse, error) {
	hash, err := hexField("hash", req.Hash, imageHashLen, imageHashLen)
	if err != nil {
		return nil, err
	}
	return write(ctx, a, req, func(c *change) (*hallpassv1.ImportImageResponse, error) {
		image, err := c.putImage("image.import", &hallpassv1.Image{Hash: hash, Protected: true})
		return &hallpassv1.ImportImageResponse{Image: image}, err
	})
}

// SetImageProtection implements ImageService.
func (a *Authority) SetImageProtection(ctx context.Context, req *hallpassv1.SetImageProtectionRequest) (*hallpassv1.SetImageProtectionResponse, error) {
	return write(ctx, a, req, func(c *change) (*hallpassv1.SetImageProtectionResponse, error) {
		old, err := c.liveImage(req.Hash)
		if err != nil || old.Protected == req.Protected {
			return &hallpassv1.SetImageProtectionResponse{Image: old}, err
		}
		// An imported image has no content hash, so its own hash stands in for one.
		other := c.imageOf(cmp.Or(old.ContentHash, old.Hash), req.Protected)
		if req.Protected {
			imported, err := state.Get[hallpassv1.Image](c, state.Images, c.app.ID.Key(old.ContentHash))
			if err != nil {
				return nil, err
			}
			if imported != nil && imported.ContentHash == "" {
				other = &hallpassv1.Image{Hash: imported.Hash, Protected: true}
			}
		}
		if req.DeletePrevious {
			c.deleteImage(old)
		}
		image, err := c.putImage("image.register", other)
		return &hallpassv1.SetImageProtectionResponse{Image: image}, err
	})
}

func (c *change) liveImage(hash string) (*hallpassv1.Image, error) {
	hash, err := hexField("hash", hash, imageHashLen, imageHashLen)
	if err != nil {
		return nil, err
	}
	image, err := state.Get[hallpassv1.Image](c, state.Images, c.app.ID.Key(hash))
	if err == nil && (image == nil || image.Deleted) {
		return nil, fault.NotFound("there is no image %s", hash)
	}
	return image, err
}

// deleteImage keeps the record, since an unknown hash would count as unprotected.
func (c *change) deleteImage(image *hallpassv1.Image) {
	image.Deleted = true
	c.audit("image.delete", image.Hash, protection(image.Protected))
	c.Put(state.Images, c.app.ID.Key(image.Hash), image)
}

// DeleteImage implements ImageService.
func (a *Authority) DeleteImage(ctx context.Context, req *hallpassv1.DeleteImageRequest) (*hallpassv1.DeleteImageResponse, error) {
	return write(ctx, a, req, func(c *change) (*hallpassv1.DeleteImageResponse, error) {
		image, err := c.liveImage(req.Hash)
		if err == nil {
			c.deleteImage(image)
		}
		return &hallpassv1.DeleteImageResponse{}, err
	})
}

// GetImage implements ImageService.
func (a *Authority) GetImage(_ context.Context, req *hallpassv1.GetImageRequest) (*hallpassv1.GetImageResponse, error) {
	app, errApp := a.app(req.App)
	hash, errHash := hexField("hash", req.Hash, state.ShortHashLen, imageHashLen)
	if err := cmp.Or(errApp, errHash); err != nil {
		return nil, err
	}
	switch images := app.Images(hash); len(images) {
	case 0:
		return nil, fault.NotFound("there is no image %s", hash)
	case 1:
		return &hallpassv1.GetImageResponse{Image: images[0]}, nil
	default:
		return nil, fault.Invalid("hash", "begins %d images: give more digits", len(images))
	}
}

// ListImages implements ImageService.
func (a *Authority) ListImages(_ context.Context, req *hallpassv1.ListImagesRequest) (*hallpassv1.ListImagesResponse, error) {
	app, err := a.app(req.App)
	if err != nil {
		return nil, err
	}
	images, next, err := scanPage(a, req, state.Images, store.Range{Prefix: app.ID.Key()}, asStored[hallpassv1.Image])
	return &hallpassv1.ListImagesResponse{Images: images, NextPageToken: next}, err
}

// CheckOriginal implements ImageService.
func (a *Authority) CheckOriginal(_ context.Context, req *hallpassv1.CheckOriginalRequest) (*hallpassv1.CheckOriginalResponse, error) {
	s, errApp := a.scene(req.App)
	hash, errHash := hexField("hash", req.Hash, state.ShortHashLen, imageHashLen)
	if err := cmp.Or(errApp, errHash); err != nil {
		return nil, err
	}
	protected := slices.ContainsFunc(s.app.Images(hash), (*hallpassv1.Image).GetProtected)
	r := cmp.Or(s.deleted(hash), signedurl.MayDownloadOriginal(req.Roles, protected))
	return &hallpassv1.CheckOriginalResponse{Decision: s.count(CheckOriginal, r.Decision(""))}, nil
}
