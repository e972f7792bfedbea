// Package intake takes sealed captures from edges into Ring 1. It gives a
// receipt only for a capture that it has stored, read back whole and catalogued.
// It also finds a patient for what came without one, and ends recordings on time.
package intake

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/receiving/clamd"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

const destination rings.Code = "workstation"

var errBusy = fault.New("upload_in_progress", "this capture is being uploaded already", "send it again in a moment")

// An Intake is safe for concurrent use.
type Intake struct {
	Site     audit.Source
	Catalog  *catalog.Catalog
	Patients *patients.Registry
	Devices  *devices.Board
	Objects  store.Store
	// Incoming is the folder for large uploads that are not yet whole.
	Incoming string
	Secret   wire.IntakeSecret
	// Index keys the fingerprints, so that the catalog confirms no guess at a file.
	Index rings.Key
	// Arrived rings when a capture is pending.
	Arrived task.Bell
	// Scanner sees what comes through the API.
	Scanner clamd.Scanner
	Log     *safelog.Logger

	uploading sync.Map // of rings.ID
	refusedAt sync.Map // from policy.Actor to time.Time
	// sameContent makes copies that arrive at once take turns, by their fingerprint's first byte.
	sameContent [256]sync.Mutex
}

// An Upload is one sealed capture on its way in.
type Upload struct {
	Device   pki.Identity
	Manifest wire.Manifest
	// Size is that of the whole object, and Body holds it from Offset on.
	Size, Offset int64
	Body         io.Reader

	// These are set for what comes through the API.
	patient  rings.ID
	infected bool
}

// Accept stores an upload. The same upload again gets a receipt again, and
// content that is here already is kept once.
func (in *Intake) Accept(ctx context.Context, upload Upload) (wire.Receipt, error) {
	id := upload.Manifest.Capture.ID
	if _, busy := in.uploading.LoadOrStore(id, true); busy {
		return wire.Receipt{}, errBusy
	}
	defer in.uploading.Delete(id)

	ctx, end := observe.Step(ctx, "intake", id)
	receipt, err := in.accept(ctx, upload)
	end(err)
	if errors.Is(err, catalog.ErrErased) {
		// The patient was erased just as it came. Sent again, it gets a new one, so the edge must not give up.
		return wire.Receipt{}, errBusy
	}
	if err == nil || ring1.IsLost(err) {
		_ = os.Remove(in.partPath(upload.Device.ID, id)) // a small capture has none
	}
	if ring1.IsLost(err) && upload.Offset > 0 {
		// The damage may be in our part, so the edge must not give up on its copy.
		err = errResume
	}
	return receipt, err
}

func (in *Intake) accept(ctx context.Context, upload Upload) (wire.Receipt, error) {
	id := upload.Manifest.Capture.ID
	ref := in.Catalog.Ref(rings.Local, id)
	permit, err := in.admit(ctx, upload, ref)
	if err != nil {
		return wire.Receipt{}, err
	}
	dataKey, err := in.Secret.Unwrap(upload.Manifest.DataKey, ref)
	if err != nil {
		return wire.Receipt{}, err
	}
	receipt := wire.Receipt{Version: wire.Version, Capture: id, Size: upload.Size}
	known, err := in.Catalog.CaptureByObject(ctx, id)
	if err == nil {
		return receipt, in.confirm(ctx, known, permit, upload)
	}
	if !errors.Is(err, catalog.ErrNotFound) {
		return wire.Receipt{}, err
	}

	if err := in.store(ctx, permit, ref, upload); err != nil {
		return wire.Receipt{}, err
	}
	taken, err := in.register(ctx, upload, ref, dataKey)
	if receipt.Duplicate = taken.duplicate; receipt.Duplicate || ring1.IsLost(err) {
		// No row names this object, and the edge still has its copy.
		err = errors.Join(err, in.Objects.Delete(ctx, ref))
	}
	if err != nil {
		return wire.Receipt{}, err
	}
	in.Log.Debug("capture stored", safelog.ID("capture", id), safelog.Bool("duplicate", receipt.Duplicate))
	in.Arrived.Ring()
	return receipt, nil
}

// admit asks the gate. The transfer's event is committed with the edge's own,
// and covers the reads that intake makes.
func (in *Intake) admit(ctx context.Context, upload Upload, ref rings.Ref) (policy.Permit, error) {
	device, captured := upload.Device, upload.Manifest.Event
	// A device speaks for itself and for this capture alone.
	if captured.Device != device.ID || captured.Tenant != device.Tenant || captured.Subtype != policy.GateCapture ||
		captured.Actor != (policy.Actor{Kind: policy.ActorDevice, ID: device.ID}) ||
		captured.To != upload.Manifest.Capture || captured.To.Tenant != device.Tenant {
		return policy.Permit{}, wire.ErrManifest
	}
	gate := policy.NewGate(in.Site.Tenant, func(ctx context.Context, decision policy.Decision) error {
		if decision.Outcome != policy.OutcomeAllowed {
			return in.Catalog.Record(ctx, in.Site.Decision(decision))
		}
		return in.Catalog.Record(ctx, captured, in.Site.Decision(decision))
	})
	return gate.Carry(ctx, policy.Move{Actor: captured.Actor, From: upload.Manifest.Capture, To: ref, Destination: destination})
}

// confirm handles a capture whose receipt was lost. The edge is about to delete
// its copy, so ours must still be whole.
func (in *Intake) confirm(ctx context.Context, known catalog.Capture, permit policy.Permit, upload Upload) error {
	if known.Device != upload.Device.ID {
		return wire.ErrManifest
	}
	if err := in.readBack(ctx, known); !ring1.IsLost(err) || errors.Is(err, keystore.ErrNoKey) || errors.Is(err, catalog.ErrErased) {
		return err
	}
	ref := in.Catalog.Ref(rings.Local, known.Object)
	if err := in.store(ctx, permit, ref, upload); err != nil {
		return err
	}
	return in.readBack(ctx, known)
}

func (in *Intake) open(ctx context.Context, capture catalog.Capture) (ring1.Content, error) {
	patient, err := in.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return ring1.Content{}, err
	}
	return ring1.OpenWrapped(ctx, in.Objects, in.Catalog.Ref(rings.Local, capture.Object), patient.Key, capture.DataKey)
}

func (in *Intake) readBack(ctx context.Context, capture catalog.Capture) error {
	content, err := in.open(ctx, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	_, err = io.Copy(io.Discard, io.NewSectionReader(content, 0, content.Size()))
	return err
}
