// Package intake takes sealed captures from edges into Ring 1. It gives a
// receipt only for a capture that it has stored, read back whole and catalogued.
// It also finds a patient for what came without one, and ends recordings on time.
package intake

import (
	"context"
	"io"
	"sync"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/receiving/arrivals"
	"github.com/ringfence/ringfence/workstation/internal/receiving/clamd"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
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
	Desks    Desks
	Objects  store.Store
	// Incoming is the folder for large uploads that are not yet whole.
	Incoming string
	Secret   wire.IntakeSecret
	// Index keys the fingerprints, so that the catalog confirms no guess at a file.
	Index rings.Key
	// Arrived rings when a capture is pending.
	Arrived task.Bell
	// Arrivals learns which series are still arriving.
	Arrivals *arrivals.Watch
	// Scanner sees what comes through the API.
	Scanner clamd.Scanner
	// Explain words a reason.
	Explain func(rings.Code) wire.Reason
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
	// Run is the association, scan of a folder or request that it came in, if its sender will say when that has ended.
	Run rings.ID

	// These are set for what comes through the API.
	patient  rings.ID
	infected bool
}

// Open opens a capture. Its caller commits the audit event first.
func (in *Intake) Open(ctx context.Context, capture catalog.Capture) (ring1.Content, error) {
	patient, err := in.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return ring1.Content{}, err
	}
	return ring1.OpenWrapped(ctx, in.Objects, in.Catalog.Ref(rings.Local, capture.Object), patient.Key, capture.DataKey)
}

func (in *Intake) readBack(ctx context.Context, capture catalog.Capture) error {
	content, err := in.Open(ctx, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	return content.CopyTo(io.Discard)
}
