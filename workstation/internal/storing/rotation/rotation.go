// Package rotation rotates a tenant's root keys, and rewraps in the background what they wrap.
package rotation

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

const (
	// Looking now and then notices a rotation that was made in Vault itself.
	lookEvery  = 10 * time.Minute
	firstRetry = time.Second
	lastRetry  = time.Minute
)

var errCloudKeyring = fault.New("cloud_keyring", "cannot open the cloud's keyring, which must get the new Ring 2 generation too",
	"set keys.cloud_keyring_file and keys.cloud_passphrase_file to that keyring, or to a copy that you then carry to each worker")

// A Rotator is safe for concurrent use.
type Rotator struct {
	Site         audit.Source
	Catalog      *catalog.Catalog
	Roots        *keyring.Keyring
	PatientKeys  *keystore.Store
	SiteKeysFile string
	// Cloud is the keyring file that shares the Ring 2 root, where that is not in Vault.
	Cloud keyring.Config
	// Objects are those of the Ring 2 root and of the audit root, by its name.
	Objects map[rings.Code]*Objects
	Wake    task.Bell
	Log     *safelog.Logger

	trouble atomic.Pointer[wire.Trouble]
}

// Root returns the root that has one of [wire.KeyNames].
func Root(tenant rings.ID, name rings.Code) keyring.Root {
	switch name {
	case wire.KeyRing1:
		return keyring.Root{Tenant: tenant, Ring: rings.Local}
	case wire.KeyRing2:
		return keyring.Root{Tenant: tenant, Ring: rings.Features}
	}
	return keyring.AuditRoot(tenant)
}

// Status says how a root stands.
func (r *Rotator) Status(ctx context.Context, name rings.Code) (wire.RootKey, error) {
	latest, err := r.Roots.Latest(ctx, Root(r.Site.Tenant, name))
	status := wire.RootKey{Name: name, KeptIn: "file", Generation: latest.Number}
	if latest.InService {
		status.KeptIn = "vault"
	}
	if objects := r.Objects[name]; err == nil && objects != nil {
		objects.describe(&status, latest)
	}
	if err != nil || name != wire.KeyRing1 {
		return status, err
	}
	ofPatients, err := r.PatientKeys.Behind(ctx, latest)
	ofSite, siteErr := sitekeys.Behind(r.SiteKeysFile, latest)
	if status.Behind = ofPatients + ofSite; status.Behind > 0 {
		// A key may have been made under the old generation just as the last pass ended.
		if status.Trouble = r.trouble.Load(); status.Trouble == nil {
			r.Wake.Ring()
		}
	}
	return status, errors.Join(err, siteErr)
}

// Rotate gives a root a new generation. It is audited first, and again if it fails.
func (r *Rotator) Rotate(ctx context.Context, actor policy.Actor, name rings.Code) error {
	if err := r.Catalog.Record(ctx, r.event("key_rotation", actor, name)); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	r.trouble.Store(nil)
	defer r.Wake.Ring()
	if objects := r.Objects[name]; objects != nil {
		defer objects.Wake.Ring()
	}
	if err := r.rotate(ctx, Root(r.Site.Tenant, name)); err != nil {
		// The rotation's error is the one that the caller can act on.
		_ = r.Catalog.Record(ctx, r.event("key_rotation", actor, name).Stopped(policy.OutcomeRefused, fault.CodeOf(err)))
		return err
	}
	return nil
}

func (r *Rotator) rotate(ctx context.Context, root keyring.Root) error {
	latest, err := r.Roots.Latest(ctx, root)
	if err != nil {
		return err
	}
	if latest.InService || root.Ring != rings.Features {
		return r.Roots.Rotate(ctx, root)
	}
	cloud, err := keyring.Open(r.Cloud)
	if err != nil {
		return errCloudKeyring.Because(err)
	}
	return r.Roots.Rotate(ctx, root, cloud)
}

func (r *Rotator) event(subtype rings.Code, actor policy.Actor, name rings.Code) audit.Event {
	event := r.Site.Event(audit.TypeAction, subtype, actor, rings.Ref{})
	event.Payload.Key = name
	return event
}

// Run rewraps until ctx ends. It keeps no state: the stored keys show what is left.
func (r *Rotator) Run(ctx context.Context) error {
	loops := []func(context.Context) error{r.followRing1}
	for name, objects := range r.Objects {
		loops = append(loops, func(ctx context.Context) error { return r.follow(ctx, name, objects) })
	}
	return task.All(ctx, loops...)
}

func (r *Rotator) followRing1(ctx context.Context) error {
	for retry := firstRetry; ; {
		err, pause := r.rewrap(ctx), lookEvery
		r.trouble.Store(wire.TroubleOf(err))
		if err == nil {
			retry = firstRetry
		} else if ctx.Err() == nil {
			r.Log.Warn("cannot finish rewrapping keys; will try again", safelog.Err(err))
			pause, retry = retry, min(2*retry, lastRetry)
		}
		if !r.Wake.Wait(ctx, pause) {
			return nil
		}
	}
}

func (r *Rotator) rewrap(ctx context.Context) error {
	latest, err := r.Roots.Latest(ctx, Root(r.Site.Tenant, wire.KeyRing1))
	if err != nil {
		return err
	}
	// The site's keys first: once they are in Vault, a start with another Vault is refused.
	ofSite, siteErr := sitekeys.Behind(r.SiteKeysFile, latest)
	if ofSite > 0 {
		if siteErr = sitekeys.Rewrap(ctx, r.SiteKeysFile, r.Roots, r.Site.Tenant); siteErr != nil {
			ofSite = 0
		}
	}
	ofPatients, err := r.PatientKeys.Rewrap(ctx, latest)
	return errors.Join(err, r.recordRewrap(ctx, wire.KeyRing1, ofSite+ofPatients), siteErr)
}

func (r *Rotator) recordRewrap(ctx context.Context, name rings.Code, changed int64) error {
	if changed == 0 {
		return nil
	}
	event := r.event("keys_rewrapped", r.Site.System(), name)
	event.Payload.Count = changed
	return r.Catalog.Record(context.WithoutCancel(ctx), event)
}
