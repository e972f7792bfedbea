package corrections

import (
	"cmp"
	"context"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

const workstation rings.Code = "workstation"

// refile stores a capture again as another patient's, and returns the row that it is to have.
func (d *Desk) refile(ctx context.Context, actor policy.Actor, capture catalog.Capture, from, to patients.Patient) (*catalog.Arrival, error) {
	if capture.Reason == catalog.ReasonQuarantined {
		return nil, catalog.ErrQuarantined
	}
	old, err := ring1.OpenWrapped(ctx, d.Archive.Everywhere(), d.rows().Ref(rings.Local, capture.Object), from.Key, capture.DataKey)
	if err != nil {
		return nil, err
	}
	defer old.Close()
	file, err := studies.Header(old)
	if err != nil {
		return nil, err
	}
	write, series := old.CopyTo, capture.Series.String()
	if file != nil {
		relabel(file.Data, to.Identity)
		if write = file.Write; capture.Kind == "" {
			series = file.Data.Text(tag.SeriesInstanceUID)
		}
	}
	ref, dataKey := d.rows().Ref(rings.Local, rings.NewID()), rings.NewKey()
	row := &catalog.Arrival{Capture: capture, SeriesLookup: to.SeriesLookup(phi.New(series))}
	row.Patient, row.Object, row.DataKey, row.Record, row.Study = to.ID, ref.ID, ring1.WrapKey(to.Key, dataKey, ref), rings.NewID(), rings.ID{}
	if row.Unassigned = to.Identity.IsNobody(); capture.Reason != catalog.ReasonRejected {
		row.State, row.Reason = catalog.StatePending, ""
	}
	if err := d.Store(ctx, actor, capture, ref, dataKey, write); err != nil {
		return row, err
	}
	// The old copy is about to go, so the new one is read back whole.
	fresh, err := ring1.Open(ctx, d.Archive.Local, ref, dataKey)
	if err != nil {
		return row, err
	}
	defer fresh.Close()
	if err := fresh.CopyTo(io.Discard); err != nil || !capture.JoinsStudy() {
		return row, err
	}
	description, err := studies.GlanceAt(fresh, file).Describe(d.registry().Index, to, row.Capture)
	row.Description = &description
	return row, err
}

// Store puts what is made of a capture in Ring 1. It seals the content twice, since a store needs the size first and no plaintext may rest on a disk.
func (d *Desk) Store(ctx context.Context, actor policy.Actor, capture catalog.Capture, ref rings.Ref, dataKey rings.Key, write func(io.Writer) error) error {
	seal := func(into io.Writer) error {
		w, err := sealed.NewWriter(into, dataKey, ref, nil)
		if err != nil {
			return err
		}
		return cmp.Or(write(w), w.Close())
	}
	var size counter
	if err := seal(&size); err != nil {
		return err
	}
	site := d.registry().Site
	permit, err := policy.NewGate(site.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return d.rows().Record(ctx, site.Decision(decision))
	}).Carry(ctx, policy.Move{Actor: actor, From: d.rows().Ref(rings.Local, capture.ID), To: ref, Destination: workstation})
	if err != nil {
		return err
	}
	object, sealing := io.Pipe()
	var writing task.Group
	writing.Go(func() error { return sealing.CloseWithError(seal(sealing)) })
	err = policy.Destination{Name: workstation, Store: d.Archive.Local}.Copy(ctx, permit, ref, int64(size), object)
	return cmp.Or(err, object.Close(), writing.Wait())
}

type counter int64

func (c *counter) Write(p []byte) (int, error) {
	*c += counter(len(p))
	return len(p), nil
}

// relabel puts the right patient in a header. All that it said of the wrong one goes, but for the height and weight
// that were taken at the scan, and so does any other text with their name or id.
func relabel(data *dicom.DataSet, right patients.Identity) {
	shown := right.Shown()
	own := words(shown.Name + " " + shown.ID)
	wrong := slices.DeleteFunc(words(data.Text(tag.PatientName)), func(word string) bool { return len(word) < 3 || slices.Contains(own, word) })
	wrongID := words(data.Text(tag.PatientID))
	if len(strings.Join(wrongID, "")) < 4 || strings.EqualFold(data.Text(tag.PatientID), shown.ID) {
		wrongID = nil
	}
	forget(data, func(text string) bool {
		said := words(text)
		hasID := wrongID != nil && strings.Contains(" "+strings.Join(said, " ")+" ", " "+strings.Join(wrongID, " ")+" ")
		return hasID || slices.ContainsFunc(said, func(word string) bool { return slices.Contains(wrong, word) })
	})
	data.SetText(tag.PatientName, shown.Name).SetText(tag.PatientID, shown.ID).SetText(tag.PatientSex)
	if data.SetText(tag.PatientBirthDate, strings.ReplaceAll(shown.BirthDate, "-", "")); shown.Issuer != "" {
		data.SetText(tag.IssuerOfPatientID, shown.Issuer)
	}
}

func forget(data *dicom.DataSet, names func(string) bool) {
	const patientGroup = 0x0010
	data.Elements = slices.DeleteFunc(data.Elements, func(e dicom.Element) bool {
		return e.Tag.Group() == patientGroup && e.Tag != tag.PatientSize && e.Tag != tag.PatientWeight || e.Tag == tag.ReferencedPatientSequence
	})
	for i := range data.Elements {
		e := &data.Elements[i]
		for _, item := range e.Items {
			forget(item, names)
		}
		isProse := slices.Contains([]dicom.VR{dicom.LO, dicom.SH, dicom.ST, dicom.LT, dicom.UT, dicom.UC, dicom.PN}, e.VR)
		// Without its creator, no private attribute of the block could be read.
		if isProse && !e.Tag.IsPrivateCreator() && names(strings.Join(e.Texts(), " ")) {
			data.SetText(e.Tag)
		}
	}
}

func words(text string) []string {
	return strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}
