package rights

import (
	"archive/zip"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

const eventAccessExport rings.Code = "access_export"

const readMe = `This is all the data that Ringfence holds about one patient.

patient.json       identifiers, merged records, guardians, and the list of captures
consents.json      every answer given, and the texts that they refer to
captures/          each capture, byte for byte as it arrived; one that came under another patient has its header corrected
                   recordings, their transcripts and a voice profile are among them
deidentified/      the de-identified records that were made from them
declarations/      clinicians' annotations, measurements and review states, for each study that has any
record/            cases with their findings, diagnoses, histology and medications, every earlier revision, and the same as a FHIR bundle
disclosures.pdf    who received the data, and on what legal basis; disclosures.csv has the same rows
audit.jsonl        every audit event about the patient or their captures
manifest.json      the SHA-256 of each file, and any capture that could not be read
`

// A manifest closes an export.
type manifest struct {
	Version    int               `json:"version"`
	Patient    rings.ID          `json:"patient"`
	Made       time.Time         `json:"made"`
	SHA256     map[string]string `json:"sha256"`
	Unreadable []rings.ID        `json:"unreadable_captures"`
}

// An Export is an audited request for all that is held of a person.
type Export struct {
	desk     *Desk
	family   []patients.Patient
	manifest manifest
	bundle
}

// Export audits the request. [Export.Write] then makes the file.
func (d *Desk) Export(ctx context.Context, reader policy.Actor, id rings.ID) (*Export, error) {
	family, err := d.open(ctx, audit.TypeShare, eventAccessExport, reader, id)
	if err != nil {
		return nil, err
	}
	return &Export{desk: d, family: family, manifest: manifest{1, family[0].ID, time.Now().UTC(), nil, []rings.ID{}}}, nil
}

// Write streams a ZIP file. If it fails, what was written does not open as one.
func (e *Export) Write(ctx context.Context, w io.Writer) error {
	e.bundle = newBundle(w, e.manifest.Made)
	e.manifest.SHA256 = e.sums
	for _, part := range []func(context.Context) error{e.addRecord, e.addCaptures, e.addDeclarations, e.addClinical, e.addEvents} {
		if err := part(ctx); err != nil {
			return err
		}
	}
	if err := e.addJSON("manifest.json", e.manifest); err != nil {
		return err
	}
	return e.files.Close()
}

func (e *Export) addRecord(ctx context.Context) error {
	person, err := e.desk.person(ctx, e.family)
	if err != nil {
		return err
	}
	consents, err := e.desk.Book.Shown(ctx, person.ID)
	if err != nil {
		return err
	}
	types, err := e.desk.Book.Types(ctx)
	if err != nil {
		return err
	}
	return cmp.Or(e.addBytes("README.txt", []byte(readMe)), e.addJSON("patient.json", person),
		e.addJSON("consents.json", map[string]any{"current": consents.Current, "history": consents.History, "types": types}))
}

func (e *Export) addCaptures(ctx context.Context) error {
	captures, err := e.desk.rows().CapturesOf(ctx, e.manifest.Patient)
	if err != nil {
		return err
	}
	for _, owner := range e.family {
		if err := e.addRing2(ctx, owner, captures); err != nil {
			return err
		}
	}
	for _, capture := range captures {
		err := error(keystore.ErrNoKey)
		if slices.ContainsFunc(e.family, func(p patients.Patient) bool { return p.ID == capture.Patient }) {
			err = e.addCapture(ctx, capture)
		}
		if ring1.IsLost(err) || errors.Is(err, catalog.ErrQuarantined) {
			e.manifest.Unreadable = append(e.manifest.Unreadable, capture.ID)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (e *Export) addCapture(ctx context.Context, capture catalog.Capture) error {
	content, err := e.desk.Library.Open(ctx, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	ending := studies.Filetype(content, capture.Instance != nil)
	if capture.Kind == wire.KindTranscript {
		ending = "json"
	}
	return e.add("captures/"+capture.ID.String()+"."+ending, zip.Store, func(w io.Writer) error {
		_, err := io.Copy(w, io.NewSectionReader(content, 0, content.Size()))
		return err
	})
}

func (e *Export) addDeclarations(ctx context.Context) error {
	for study, err := range e.desk.Library.Studies(ctx, catalog.StudyFilter{Patient: e.manifest.Patient}) {
		if err != nil {
			return err
		}
		declared, err := e.desk.Library.Declarations(ctx, study.ID)
		if err == nil && len(declared) > 0 {
			err = e.addJSON("declarations/"+study.ID.String()+".json", declared)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *Export) addEvents(ctx context.Context) error {
	events, err := e.desk.events(ctx, e.manifest.Patient)
	if err != nil {
		return err
	}
	now := time.Now().UTC()
	accounting := Accounting{Patient: e.manifest.Patient, Identity: e.family[0].Identity.Shown(), From: events[0].Time, Until: now}
	if err := e.desk.account(ctx, &accounting, events); err != nil {
		return err
	}
	return cmp.Or(e.add("disclosures.csv", zip.Deflate, accounting.WriteCSV), e.add("disclosures.pdf", zip.Store, accounting.WritePDF),
		e.add("audit.jsonl", zip.Deflate, func(w io.Writer) (err error) {
			for lines, i := json.NewEncoder(w), 0; i < len(events) && err == nil; i++ {
				err = lines.Encode(events[i])
			}
			return err
		}))
}
