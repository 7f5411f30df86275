package keyring

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	hallpassv1 "github.com/hallpass/hallpass/gen/hallpass/v1"
	"github.com/hallpass/hallpass/internal/opaque"
	"github.com/hallpass/hallpass/internal/record"
	"github.com/hallpass/hallpass/internal/token"
)

// Limits that keep an app's record small, and a bad signature cheap to refuse.
const (
	// MaxLive bounds the keys of one purpose that still verify.
	MaxLive = 48
	// maxEnded bounds the ended keys of one purpose that are remembered.
	maxEnded = 8
	// keepEnded is how long an ended key is remembered.
	keepEnded = 30 * 24 * time.Hour
	// maxFingerprints bounds the ended keys that cannot be imported again.
	maxFingerprints = 1024
)

// Generate makes a key that is not yet part of any app.
func Generate(purpose hallpassv1.KeyPurpose, algorithm hallpassv1.Algorithm) (_ *record.Key, err error) {
	// Text, because the vendors' SDKs and configuration files take a secret as a string.
	k := &record.Key{Key: &hallpassv1.Key{Id: opaque.NewID(), Purpose: purpose}, Material: []byte(hex.EncodeToString(opaque.Random(32)))}
	if purpose == hallpassv1.KeyPurpose_KEY_PURPOSE_TOKEN {
		k.Key.Algorithm = algorithm
		if k.Material, err = token.Generate(algorithm); err != nil {
			return nil, err
		}
	}
	k.Fingerprint, err = Fingerprint(k)
	return k, err
}

// Published reports whether a key has a public half in the JWKS.
func Published(k *hallpassv1.Key) bool {
	return k.Purpose == hallpassv1.KeyPurpose_KEY_PURPOSE_TOKEN && !token.Symmetric(k.Algorithm)
}

// Fingerprint identifies a key's material within its purpose. A private key
// and its public half have the same one.
func Fingerprint(stored *record.Key) ([]byte, error) {
	material := stored.Material
	if Published(stored.Key) {
		k, err := Load(stored)
		if err != nil {
			return nil, err
		}
		public := k.Token.Fingerprint()
		material = public[:]
	} else if stored.Key.Purpose != hallpassv1.KeyPurpose_KEY_PURPOSE_URL {
		// HMAC pads its key with zeros, so more of them make no other key. URLs use a plain hash.
		material = bytes.TrimRight(material, "\x00")
	}
	sum := sha256.Sum256(append([]byte{byte(stored.Key.Purpose)}, material...))
	return sum[:16], nil
}

// Find returns an app's key by id, or nil.
func Find(app *record.App, id string) *record.Key {
	for _, k := range app.Keys {
		if k.Key.Id == id {
			return k
		}
	}
	return nil
}

// Latest returns the key that signs, or will sign, with no successor yet.
func Latest(app *record.App, purpose hallpassv1.KeyPurpose) *record.Key {
	for _, k := range slices.Backward(app.Keys) {
		if k.Key.Purpose == purpose && k.Key.ActivateTime != nil && k.Key.DeactivateTime == nil && k.Key.RevokeTime == nil {
			return k
		}
	}
	return nil
}

// Handover says when a new key takes over, and how long the old one lasts after that.
type Handover struct {
	At      time.Time
	Overlap time.Duration
}

// Add puts a key into an app. With a nil handover it only verifies.
func Add(app *record.App, key *record.Key, now time.Time, h *Handover) {
	key.Key.CreateTime = timestamppb.New(now)
	app.Keys = append(app.Keys, key)
	if h != nil {
		TakeOver(app, key, now, h)
	}
}

// TakeOver makes one of an app's keys sign in place of all the others of its purpose.
func TakeOver(app *record.App, key *record.Key, now time.Time, h *Handover) {
	key.Key.ActivateTime = timestamppb.New(h.At)
	for _, old := range app.Keys {
		if k := old.Key; old != key && k.Purpose == key.Key.Purpose && k.ActivateTime != nil && !Ended(k, now) {
			if replace(k, h); h.Overlap == 0 {
				bar(app, old)
			}
		}
	}
}

// bar keeps a key that may have leaked from being imported again.
func bar(app *record.App, key *record.Key) {
	app.BarredFingerprints = append(app.BarredFingerprints, key.Fingerprint)
	app.BarredFingerprints = app.BarredFingerprints[max(0, len(app.BarredFingerprints)-maxFingerprints):]
}

func replace(k *hallpassv1.Key, h *Handover) {
	end := timestamppb.New(h.At.Add(h.Overlap))
	switch {
	case k.DeactivateTime == nil || k.DeactivateTime.AsTime().After(h.At):
		k.DeactivateTime, k.RetireTime = timestamppb.New(h.At), end
	case h.Overlap == 0 && k.RetireTime.AsTime().After(h.At):
		// No overlap is "regenerate": nothing signed before may outlive it.
		k.RetireTime = end
	}
}

// Revoke ends a key. If it was pending, the key before it signs in its stead.
func Revoke(app *record.App, key *record.Key, now time.Time) {
	bar(app, key)
	revoked := key.Key
	if StateOf(revoked, now) == hallpassv1.KeyState_KEY_STATE_PENDING {
		for _, other := range app.Keys {
			if k := other.Key; k.Purpose == revoked.Purpose && proto.Equal(k.DeactivateTime, revoked.ActivateTime) {
				k.DeactivateTime, k.RetireTime = revoked.DeactivateTime, revoked.RetireTime
			}
		}
	}
	revoked.RevokeTime = timestamppb.New(now)
}

// Live counts the keys of a purpose that still verify.
func Live(app *record.App, purpose hallpassv1.KeyPurpose, now time.Time) int {
	n := 0
	for _, k := range app.Keys {
		if k.Key.Purpose == purpose && !Ended(k.Key, now) {
			n++
		}
	}
	return n
}

// Forgettable returns the ids of ended keys that are too old or too many to remember.
func Forgettable(app *record.App, now time.Time) []string {
	var ids []string
	ended := map[hallpassv1.KeyPurpose]int{}
	for _, stored := range slices.Backward(app.Keys) {
		k := stored.Key
		if !Ended(k, now) {
			continue
		}
		ended[k.Purpose]++
		if ended[k.Purpose] > maxEnded || now.Sub(cmp.Or(k.RevokeTime, k.RetireTime).AsTime()) > keepEnded {
			ids = append(ids, k.Id)
		}
	}
	return ids
}

// Remove takes keys out of an app.
func Remove(app *record.App, ids ...string) {
	app.Keys = slices.DeleteFunc(app.Keys, func(k *record.Key) bool { return slices.Contains(ids, k.Key.Id) })
}
