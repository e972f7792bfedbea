package intake

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// MaxReceived bounds a file that comes through the API, as the edge bounds a capture.
const MaxReceived = 16 << 30

// Why a file is not taken.
var (
	ErrEmpty    = fault.New("empty_upload", "the upload has no content", "send the file as the request's body")
	ErrTooLarge = fault.New("upload_too_large", "the file is too large", "send a smaller one, or split it")
	ErrCutOff   = fault.New("upload_cut_off", "the upload ended early, so nothing was stored", "send it again")
)

// A Delivery is a file in the clear, from an account.
type Delivery struct {
	Actor policy.Actor
	// ID, if set, is the one that the capture is to have. No capture has it yet.
	ID     rings.ID
	Kind   rings.Code
	Optics wire.Optics
	// Patient is whose it is, unless it names one itself.
	Patient rings.ID
	Body    io.Reader
	// MaxBytes, if set, is a lower limit than [MaxReceived].
	MaxBytes int64
	// Run, if set, is shared by the files of one request, which then calls [Intake.EndRun].
	Run rings.ID
	// Admit, if set, sees the content once it is whole. Its error stops the delivery before anything is stored.
	Admit func(ring1.Content) error
}

// A Received is a delivery that is on stable storage.
type Received struct {
	Capture rings.ID
	// NewPatient is set if the delivery made its patient.
	NewPatient  rings.ID
	Quarantined bool
	// Duplicate says that Capture was there already.
	Duplicate bool
}

// Receive seals a file as it comes, has it scanned, and takes it in as an edge's would be.
func (in *Intake) Receive(ctx context.Context, delivery Delivery) (Received, error) {
	ref, dataKey := in.Catalog.Ref(rings.Local, cmp.Or(delivery.ID, rings.NewID())), rings.NewKey()
	spooled, size, err := in.spool(ref, dataKey, delivery)
	if err != nil {
		return Received{}, err
	}
	defer spooled.Close()
	reader, err := sealed.Open(spooled, size, dataKey, ref)
	if err != nil {
		return Received{}, err
	}
	// The scan first, so that no parser of ours need see what it would stop.
	infected, err := in.Scanner.Finds(ctx, io.NewSectionReader(reader, 0, reader.Size()))
	if err == nil && delivery.Admit != nil && !infected {
		err = delivery.Admit(ring1.Content{Reader: reader})
	}
	if err == nil && delivery.Kind == wire.KindImage {
		delivery, err = in.sort(ctx, delivery, ring1.Content{Reader: reader})
	}
	if err != nil {
		return Received{}, err
	}
	permit, err := policy.NewGate(in.Site.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return in.Catalog.Record(ctx, in.Site.Decision(decision))
	}).Carry(ctx, policy.Move{Actor: delivery.Actor, From: in.Catalog.Ref(rings.RAM, ref.ID), To: ref, Destination: destination})
	if err == nil && !delivery.ID.IsZero() && !in.isCatalogued(ctx, ref) {
		err = in.Objects.Delete(ctx, ref) // what an interrupted attempt has left
	}
	if err == nil {
		err = policy.Destination{Name: destination, Store: in.Objects}.Copy(ctx, permit, ref, size, io.NewSectionReader(spooled, 0, size))
	}
	if err != nil {
		return Received{}, err
	}
	upload := Upload{
		Device: pki.Identity{ID: in.Site.Device}, Run: delivery.Run, patient: delivery.Patient, infected: infected,
		// The same photo for another patient is another capture.
		Manifest: wire.Manifest{Capture: ref, Label: wire.Label{Kind: delivery.Kind, Origin: delivery.Patient, Optics: delivery.Optics}, Event: audit.Event{Time: time.Now()}},
	}
	ctx = context.WithoutCancel(ctx)
	taken := &taking{Upload: upload, ref: ref, dataKey: dataKey}
	if err = cmp.Or(in.register(ctx, []*taking{taken}), taken.err); taken.duplicate || err != nil && !in.isCatalogued(ctx, ref) {
		err = errors.Join(err, in.Objects.Delete(ctx, ref))
	}
	in.Arrived.Ring()
	taken.Duplicate = taken.duplicate
	return taken.Received, err
}

// EndRun lets the gate have the series of a run at once.
func (in *Intake) EndRun(run rings.ID) {
	in.Arrivals.Ended(run)
	in.Arrived.Ring()
}

// isCatalogued is true in doubt, so that no object is deleted from under its row.
func (in *Intake) isCatalogued(ctx context.Context, ref rings.Ref) bool {
	_, err := in.Catalog.CaptureByObject(ctx, ref.ID)
	return !errors.Is(err, catalog.ErrNotFound)
}

// spool seals body into a file without a name, since a store needs the size first.
func (in *Intake) spool(ref rings.Ref, dataKey rings.Key, delivery Delivery) (*os.File, int64, error) {
	if err := durable.MkdirAll(in.Incoming); err != nil {
		return nil, 0, fault.Wrap(err, "make the folder for uploads in progress")
	}
	file, err := os.CreateTemp(in.Incoming, "received-")
	if err != nil {
		return nil, 0, fault.Wrap(err, "open an upload in progress")
	}
	size, err := seal(file, ref, dataKey, delivery.Body, cmp.Or(delivery.MaxBytes, MaxReceived))
	if err = cmp.Or(err, os.Remove(file.Name())); err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, size, nil
}

// A sender tells a fault of the request from one of our disk.
type sender struct{ io.Reader }

func (s sender) Read(p []byte) (int, error) {
	n, err := s.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		return n, ErrCutOff
	}
	return n, err
}

func seal(file *os.File, ref rings.Ref, dataKey rings.Key, body io.Reader, maxBytes int64) (int64, error) {
	// Hidden from Close, which would close the file too.
	w, err := sealed.NewWriter(struct{ io.Writer }{file}, dataKey, ref, nil)
	if err != nil {
		return 0, err
	}
	n, err := io.Copy(w, io.LimitReader(sender{body}, maxBytes+1))
	switch err = cmp.Or(err, w.Close()); {
	case err != nil:
		return 0, err
	case n == 0:
		return 0, ErrEmpty
	case n > maxBytes:
		return 0, ErrTooLarge.With("limit in bytes", maxBytes)
	}
	return file.Seek(0, io.SeekCurrent)
}

// LiftQuarantine stores an admin's word that the scanner was wrong, and sends the capture to its gate.
func (in *Intake) LiftQuarantine(ctx context.Context, actor policy.Actor, id rings.ID) error {
	capture, err := in.Catalog.Capture(ctx, id)
	if err != nil {
		return err
	}
	event := in.Site.Event(audit.TypeAction, "quarantine_lifted", actor, in.Catalog.Ref(rings.Local, id))
	event.Patient = capture.Patient
	if err := in.Catalog.LiftQuarantine(ctx, id, event); err != nil {
		return err
	}
	defer in.Arrived.Ring()
	if capture.Reason = ""; !capture.JoinsStudy() {
		return nil
	}
	return studies.DescribeAgain(ctx, in.Patients, in.Objects, capture)
}
