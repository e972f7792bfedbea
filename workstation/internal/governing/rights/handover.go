package rights

import (
	"archive/zip"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/tracereport"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

const eventHandover rings.Code = "study_copy"

const (
	repairProfile = "internal-repair"
	// tracesTogether are committed at once.
	tracesTogether = 256
)

// Why a copy of a study is refused.
var (
	ErrHandover = fault.New("bad_copy", "a copy of a study needs a recipient, and one of the profiles foi-legal, foi-patient and internal-repair",
		"name who gets it; for a repair, that may be your own department")
	ErrCorrection = fault.New("bad_correction", "a correction is not a known keyword with a valid value, or the profile is not internal-repair",
		"write each as PatientID=4711, with dates as YYYYMMDD, and each keyword once")
)

// A handoverProfile is a copy's code in the audit log, and its words in the accounting.
type handoverProfile struct {
	code          rings.Code
	what, purpose string
}

var handoverProfiles = map[string]handoverProfile{
	"foi-legal":   {"foi_legal", "A copy of a study, without the names of staff", "A legal or freedom-of-information request"},
	"foi-patient": {"foi_patient", "A copy of a study, without the names of staff and with new UIDs", "Right of access"},
	repairProfile: {"internal_repair", "A repaired copy of a study", "Correction of the record"},
}

const handoverReadMe = `This is a copy of one study. It names the patient, and is not encrypted.

captures/      each capture, as the profile in manifest.json left it
trace.pdf      a summary of what was changed, and why
trace.jsonl    every decision, with a line for each capture
manifest.json  the SHA-256 of each file, and any capture that was left out, with the reason
`

// A Handover is an audited request for a copy of a study, under a profile whose output stays in Ring 1.
type Handover struct {
	// MayGoOn, if set, is asked before each capture, and stops the copy with its error.
	MayGoOn func() error

	desk     *Desk
	event    audit.Event
	options  deid.Options
	captures []catalog.Described
	manifest wire.HandoverManifest
	bundle
}

func recipientContext(event rings.ID) string { return "recipient " + event.String() }

func optionsOf(order wire.HandoverOrder) (options deid.Options, err error) {
	if _, known := handoverProfiles[order.Profile]; !known || strings.TrimSpace(order.Name) == "" {
		return options, ErrHandover
	}
	if options.Profile, err = deid.Builtin(order.Profile); err != nil {
		return options, err
	}
	options.Pixels = map[string]deid.PixelMode{"mask": deid.PixelsMask, "keep": deid.PixelsKeep}[order.Pixels]
	for i, correction := range order.Set {
		keyword, value, isPair := strings.Cut(correction, "=")
		// The profile's own error would repeat what was typed.
		if options.Profile, err = options.Profile.Replacing(keyword, strings.TrimSpace(value)); err != nil || !isPair || order.Profile != repairProfile {
			return options, ErrCorrection.With("correction", int64(i+1))
		}
	}
	return options, nil
}

// HandOver audits the request and enters it in the accounting. [Handover.Write] then makes the file.
func (d *Desk) HandOver(ctx context.Context, actor policy.Actor, id rings.ID, order wire.HandoverOrder) (*Handover, error) {
	options, err := optionsOf(order)
	if err != nil {
		return nil, err
	}
	study, err := d.rows().Study(ctx, id)
	if err != nil {
		return nil, err
	}
	owner, err := d.Book.Patients.Patient(ctx, study.Patient)
	if err != nil {
		return nil, err
	}
	captures, err := d.rows().CapturesIn(ctx, id)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(captures, func(a, b catalog.Described) int { return cmp.Compare(a.ID.String(), b.ID.String()) })
	// Under the patient's own key, the new UIDs would be those of Ring 2, and this copy would put a name to them.
	options.Key = owner.Key.Derive("ringfence handover 1")
	event := d.Book.Patients.Site.Event(audit.TypeShare, eventHandover, actor, d.rows().Ref(rings.Local, id))
	event.Patient, event.Payload.Count = owner.ID, int64(len(captures))
	event.Payload.Purpose = handoverProfiles[order.Profile].code
	recipient, err := json.Marshal(order.Recipient)
	if err == nil {
		err = d.rows().AddHandover(ctx, catalog.Handover{Patient: owner.ID, Recipient: sealed.Encrypt(owner.Key, recipient, recipientContext(event.ID))}, event)
	}
	return &Handover{
		desk: d, event: event, options: options, captures: captures,
		manifest: wire.HandoverManifest{Version: 1, Study: id, Event: event.ID, Profile: order.Profile, Made: event.Time.UTC(), LeftOut: []wire.LeftOut{}},
	}, err
}

// Write streams a ZIP file. If it fails, what was written does not open as one.
func (h *Handover) Write(ctx context.Context, w io.Writer) error {
	h.bundle = newBundle(w, h.manifest.Made)
	h.manifest.SHA256 = h.sums
	summary := tracereport.New(deid.Filter{})
	summary.Study, summary.Event = h.manifest.Study, h.event.ID
	var traced []rings.ID
	for some := range slices.Chunk(h.captures, tracesTogether) {
		ids, traces := make([]rings.ID, len(some)), make([]*deid.Trace, len(some))
		for i, capture := range some {
			result, err := h.addCapture(ctx, capture.Capture)
			if err != nil {
				return err
			}
			if ids[i], traces[i] = capture.ID, result.Trace; result.Status == deid.StatusReleased {
				traced = append(traced, capture.ID)
				continue
			}
			summary.Add(tracereport.File{Time: h.event.Time, Profile: h.manifest.Profile, Status: result.Status, Reason: result.Reason})
			h.manifest.LeftOut = append(h.manifest.LeftOut, wire.LeftOut{Capture: capture.ID, Reason: leftOutFor(result)})
		}
		if err := h.desk.rows().RecordDecision(ctx, h.event, ids, traces); err != nil {
			return err
		}
	}
	h.manifest.Copied = len(traced)
	err := h.add("trace.jsonl", zip.Deflate, func(w io.Writer) error { return h.writeTraces(ctx, w, traced, summary) })
	if err = cmp.Or(err, h.add("trace.pdf", zip.Store, summary.WritePDF), h.addBytes("README.txt", []byte(handoverReadMe)), h.addJSON("manifest.json", h.manifest)); err != nil {
		return err
	}
	// A page reads this from the file's end, to say whether the copy is whole.
	return cmp.Or(h.files.SetComment(fmt.Sprintf(" %d of %d captures", h.manifest.Copied, len(h.captures))), h.files.Close())
}

// writeTraces reads them back, so that the copy says what the catalog does.
func (h *Handover) writeTraces(ctx context.Context, w io.Writer, captures []rings.ID, summary *tracereport.Summary) error {
	for _, capture := range captures {
		trace, err := h.desk.rows().TraceAt(ctx, capture, h.event.ID)
		if err != nil {
			return err
		}
		shown := trace.Shown(deid.Filter{})
		summary.Add(tracereport.File{Time: h.event.Time, Profile: shown.Profile, Status: deid.StatusReleased, Decisions: shown.Decisions})
		if err := json.NewEncoder(w).Encode(shown); err != nil {
			return err
		}
	}
	return nil
}

func leftOutFor(result deid.Result) wire.Reason {
	reason := gate.Explain(result.Reason)
	if result.Trace != nil {
		reason = catalog.WithAttribute(reason, result.Trace)
	}
	// The gate's own next steps are a reviewer's, and change nothing about a copy.
	switch {
	case result.Status != deid.StatusHeld:
	case result.Reason == deid.ReasonIdentifierRemains || result.Reason == deid.ReasonEmbeddedDocument || result.Reason == "content_is_private":
		reason.Next = "the profile internal-repair copies it whole, with any names of staff"
	default:
		reason.Next = "look at it, and make the copy again with the pixels masked or kept as they are"
	}
	return reason
}

// addCapture returns an error only for what would stop every other capture too.
func (h *Handover) addCapture(ctx context.Context, capture catalog.Capture) (result deid.Result, err error) {
	if h.MayGoOn != nil {
		if err := h.MayGoOn(); err != nil {
			return result, err
		}
	}
	content, err := h.desk.Library.Open(ctx, capture)
	switch {
	case errors.Is(err, catalog.ErrQuarantined):
		return deid.Result{Status: deid.StatusRefused, Reason: catalog.ReasonQuarantined}, nil
	case ring1.IsLost(err):
		return deid.Result{Status: deid.StatusRefused, Reason: "object_lost"}, nil
	case err != nil:
		return result, err
	}
	defer content.Close()
	file := &lazyFile{bundle: &h.bundle, name: "captures/" + capture.ID.String() + "." + studies.Filetype(content, capture.Instance != nil)}
	result, err = deid.Scrub(ctx, file, content, content.Size(), h.options)
	file.finish()
	return result, err
}

// handoverOf words a copy for the accounting.
func (d *Desk) handoverOf(ctx context.Context, event audit.Event) (wire.Disclosure, error) {
	profile := handoverProfiles[strings.ReplaceAll(string(event.Payload.Purpose), "_", "-")]
	disclosure := wire.Disclosure{Date: event.Time.UTC().Format(time.DateOnly), What: profile.what, Purpose: profile.purpose}
	recipient, err := d.recipientOf(ctx, event.ID)
	if errors.Is(err, catalog.ErrNotFound) || patients.IsUnreadable(err) {
		recipient, err = wire.Recipient{Name: "A recipient whose name is no longer held"}, nil
	}
	disclosure.Recipient, disclosure.Address = recipient.Name, recipient.Address
	disclosure.Grounds = cmp.Or(recipient.Grounds, "None was stated") + "; made by " + cmp.Or(d.NameOf(event.Actor.ID), "account "+event.Actor.ID.String())
	return disclosure, err
}

func (d *Desk) recipientOf(ctx context.Context, event rings.ID) (recipient wire.Recipient, err error) {
	row, err := d.rows().Handover(ctx, event)
	if err != nil {
		return recipient, err
	}
	owner, err := d.Book.Patients.Patient(ctx, row.Patient)
	if err != nil {
		return recipient, err
	}
	plain, err := sealed.Decrypt(owner.Key, row.Recipient, recipientContext(event))
	if err != nil {
		return recipient, err
	}
	err = json.Unmarshal(plain, &recipient)
	return recipient, err
}
