package devices

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Why a device is turned away.
var (
	ErrRevoked = fault.New(wire.CodeRevoked, "the device has been revoked", "enrol the machine as a new device, with a new token")
	ErrToken   = fault.New(wire.CodeTokenRefused, "the enrolment token is unknown, used or expired", "make another with 'ringfence device token'")

	errTooMany = fault.New("too_many_devices", "the site has too many devices", "start another site").With("limit", maxDevices)
)

// Load reads the devices from the catalog.
func (b *Board) Load(ctx context.Context) error {
	rows, err := b.Catalog.Devices(ctx)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.latest == nil {
		b.latest = map[rings.ID]wire.Device{}
	}
	for _, row := range rows {
		device := b.latest[row.ID]
		device.ID, device.Revoked = row.ID, device.Revoked || row.Revoked
		b.latest[row.ID] = device
	}
	return err
}

func (b *Board) find(id rings.ID) (device wire.Device, known bool, count int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	device, known = b.latest[id]
	return device, known, len(b.latest)
}

// IsRevoked is cheap enough to ask on every read of a connection.
func (b *Board) IsRevoked(id rings.ID) bool {
	device, _, _ := b.find(id)
	return device.Revoked
}

// Admit returns [ErrRevoked], or nil for a device that may call. It lists one
// that is new, since the edge that comes with a site never enrols.
func (b *Board) Admit(ctx context.Context, id rings.ID) error {
	if err := b.checkDoubt(); err != nil {
		return err
	}
	switch device, known, count := b.find(id); {
	case device.Revoked:
		return ErrRevoked
	case known:
		return nil
	case count >= maxDevices:
		return errTooMany
	}
	return b.save(ctx, catalog.Device{ID: id})
}

func (b *Board) save(ctx context.Context, row catalog.Device, events ...audit.Event) error {
	if err := b.Catalog.SaveDevice(ctx, row, events...); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	device := b.latest[row.ID]
	device.ID, device.Revoked = row.ID, device.Revoked || row.Revoked
	b.latest[row.ID] = device
	return nil
}

func (b *Board) event(subtype rings.Code, actor policy.Actor, device rings.ID) audit.Event {
	return b.Site.Event(audit.TypeAction, subtype, actor, b.Catalog.Ref(rings.Local, device))
}

// Invite makes a token for a new device, or for a known one that has lost its certificate.
func (b *Board) Invite(ctx context.Context, actor policy.Actor, id rings.ID, life time.Duration) (wire.Enrolment, error) {
	switch device, known, _ := b.find(id); {
	case id.IsZero():
		id = rings.NewID()
	case !known:
		return wire.Enrolment{}, catalog.ErrNotFound
	case device.Revoked:
		return wire.Enrolment{}, ErrRevoked
	}
	token, expires := wire.EnrolmentToken{Authority: b.Authority.Fingerprint()}, time.Now().Add(life).UTC().Truncate(time.Second)
	rand.Read(token.Secret[:])
	hash := sha256.Sum256(token.Secret[:])
	err := b.Catalog.AddEnrolment(ctx, hash[:], id, expires, b.event("device_invited", actor, id))
	return wire.Enrolment{Device: id, Token: token.Text(), Expires: expires, IntakePort: b.IntakePort}, err
}

// Welcome expects a device with a token that was made before the first start, unless it has come.
func (b *Board) Welcome(ctx context.Context, id rings.ID, secretHash []byte, expires time.Time) error {
	if _, known, _ := b.find(id); known {
		return nil
	}
	event := b.event("device_invited", b.Site.System(), id)
	event.ID = id // so that each start does not audit it again
	return b.Catalog.AddEnrolment(ctx, secretHash, id, expires, event)
}

// Enrol trades a token for a certificate.
func (b *Board) Enrol(ctx context.Context, request wire.Enrol) (wire.Enrolled, error) {
	key, err := pki.RequestedKey(request.Request)
	if err != nil {
		return wire.Enrolled{}, err
	}
	if err := b.checkDoubt(); err != nil {
		return wire.Enrolled{}, err // before the token is spent
	}
	hash := sha256.Sum256(request.Secret)
	id, err := b.Catalog.SpendEnrolment(ctx, hash[:], time.Now())
	if errors.Is(err, catalog.ErrNotFound) {
		return wire.Enrolled{}, ErrToken
	}
	if err == nil {
		err = b.Admit(ctx, id)
	}
	if err != nil {
		return wire.Enrolled{}, err
	}
	certificate, err := b.certify(ctx, "device_enrolled", id, key)
	return wire.Enrolled{Certificate: certificate, IntakeKey: b.IntakeKey, MQTT: b.MQTT}, err
}

// Renew certifies again the key of a device that has been admitted.
func (b *Board) Renew(ctx context.Context, id rings.ID, key crypto.PublicKey) (wire.Renewed, error) {
	certificate, err := b.certify(ctx, "device_renewed", id, key)
	return wire.Renewed{Certificate: certificate}, err
}

func (b *Board) certify(ctx context.Context, subtype rings.Code, id rings.ID, key crypto.PublicKey) ([]byte, error) {
	if err := b.Catalog.Record(ctx, b.event(subtype, policy.Actor{Kind: policy.ActorDevice, ID: id}, id)); err != nil {
		return nil, err
	}
	return b.Authority.Certify(pki.Identity{Tenant: b.Site.Tenant, Role: pki.RoleEdge, ID: id}, key, b.CertificateLife)
}

// Revoke cuts a device off for good, uploads in progress included.
func (b *Board) Revoke(ctx context.Context, actor policy.Actor, id rings.ID) error {
	if _, known, _ := b.find(id); !known {
		return catalog.ErrNotFound
	}
	event := b.event("device_revoked", actor, id)
	event.Type = audit.TypeRevoke
	err := b.save(ctx, catalog.Device{ID: id, Revoked: true}, event)
	if err != nil || b.Disconnect == nil {
		return err
	}
	return b.Disconnect(id)
}

func (b *Board) checkDoubt() error {
	if b.Doubt == nil {
		return nil
	}
	return b.Doubt()
}
