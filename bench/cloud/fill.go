package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math/big"
	"math/rand/v2"
	"strconv"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

const slicesInStudy = 100

func subjectOf(patient int) rings.ID {
	sum := sha256.Sum256([]byte(strconv.Itoa(patient)))
	id, _ := rings.ParseID(hex.EncodeToString(sum[:16])) // 32 digits by construction
	return id
}

// fill gives each study a patient of its own.
func (s *station) fill(ctx context.Context, studies int) error {
	writers, ctx := task.WithContext(ctx)
	writers.SetLimit(16)
	for patient := range studies {
		writers.Go(func() error {
			_, err := s.writeStudy(ctx, subjectOf(patient), patient)
			return err
		})
	}
	return writers.Wait()
}

func (s *station) write(ctx context.Context, id rings.ID, content []byte) error {
	ref := rings.Ref{Tenant: s.Identity.Tenant, Ring: rings.Features, ID: id}
	// The site is the benchmark's own, and its audit log is not running yet.
	gate := policy.NewGate(ref.Tenant, func(context.Context, policy.Decision) error { return nil })
	permit, err := gate.Carry(ctx, policy.Move{Actor: s.actor(), From: ref, To: ref, Destination: "ring2"})
	if err != nil {
		return err
	}
	return policy.Destination{Name: "ring2", Store: s.ring2, Keys: s.Keys}.Write(ctx, permit, ref, content)
}

// writeStudy writes a CT series' records, its maps, and the notice of its patient's consent. It returns their entry for the journal.
// The maps are a few bytes each, since the cloud reads no more than their heading.
func (s *station) writeStudy(ctx context.Context, subject rings.ID, patient int) (entry ring2doc.Entry, err error) {
	random := rand.New(rand.NewPCG(uint64(patient), 0)) //nolint:gosec // It must repeat.
	data, size := headerOf(patient), 0.5+random.Float64()
	series := ring2doc.Series{Edition: 1, Measures: map[rings.Code]float64{"missing_slices": 0, "fat_cm3": 9000 * size, "muscle_cm3": 7000 * size, "bone_cm3": 1200 * size}}
	var records []ring2doc.Record
	var images []ring2doc.PackedImage
	for slice := range slicesInStudy {
		r := ring2doc.Record{Version: ring2doc.Version, Kind: ring2doc.KindRecord, Subject: subject, ID: rings.NewID(), Series: series, Measures: map[rings.Code]float64{}}
		for measure, usual := range map[rings.Code]float64{
			"exposure": 0.3, "contrast": 0.2, "sharpness": 0.02, "noise": 0.005, "clipping": 0.001,
			"hu_min": -1000, "hu_max": 1500, "hu_mean": -400, "fat_cm2": 180, "muscle_cm2": 140, "bone_cm2": 24,
		} {
			r.Measures[measure] = usual * size * (0.9 + random.Float64()/5)
		}
		depth := 2.5 * float64(slice)
		data.SetText(tag.SOPInstanceUID, newUID()).SetInt(tag.InstanceNumber, slice+1).SetInt(tag.XRayTubeCurrent, 100+random.IntN(300)).
			SetFloat(tag.ImagePositionPatient, -180, -180, depth).SetFloat(tag.SliceLocation, depth)
		if r.Header, err = synthetic.Encode(data); err != nil {
			return entry, err
		}
		records = append(records, r)
		images = append(images, ring2doc.PackedImage{Record: r.ID, Maps: map[rings.Code]ring2doc.Map{"tissue": {Columns: 512, Rows: 512, Frames: 1, Runs: make([]byte, 16)}}})
	}
	written, err := s.writeSeries(ctx, records, images)
	if entry.Changed, entry.Notes = map[ring2doc.Place][]rings.ID{ring2doc.PlaceOf(subject): written}, []rings.ID{rings.NewID()}; err != nil {
		return entry, err
	}
	return entry, s.writeJSON(ctx, entry.Notes[0], ring2doc.Notice{Version: ring2doc.Version, Kind: ring2doc.KindNotice, Subject: subject, Sequence: 1})
}

func (s *station) writeSeries(ctx context.Context, records []ring2doc.Record, images []ring2doc.PackedImage) (written []rings.ID, err error) {
	if s.lone {
		for _, r := range records {
			if written, err = append(written, r.ID), s.writeJSON(ctx, r.ID, r); err != nil {
				return nil, err
			}
		}
		return written, nil
	}
	written = []rings.ID{rings.NewID(), rings.NewID()}
	content, err := ring2doc.PackRecords(records)
	if err == nil {
		err = s.write(ctx, written[0], content)
	}
	if err == nil {
		content, err = ring2doc.PackImages(records[0].Subject, 1, images)
	}
	if err == nil {
		err = s.write(ctx, written[1], content)
	}
	return written, err
}

func newUID() string {
	number, _ := new(big.Int).SetString(rings.NewID().String(), 16) // an id is hexadecimal
	return "2.25." + number.String()
}

// headerOf has what de-identification leaves of a CT scanner's header.
func headerOf(patient int) *dicom.DataSet {
	data := synthetic.CT.Image(patient, 1).Remove(tag.PixelData).Remove(tag.InstitutionName)
	for attribute, value := range map[tag.Tag]string{
		tag.StudyInstanceUID: newUID(), tag.SeriesInstanceUID: newUID(), tag.FrameOfReferenceUID: newUID(), tag.IrradiationEventUID: newUID(),
		tag.StudyDate: fmt.Sprintf("%d0101", 2015+patient%11), tag.PatientAge: fmt.Sprintf("%03dY", 18+patient*7%72), tag.PatientWeight: strconv.Itoa(50 + patient*13%60),
		tag.SpecificCharacterSet: "ISO_IR 100", tag.StudyTime: "", tag.AccessionNumber: "", tag.ReferringPhysicianName: "", tag.StudyID: "",
		tag.BodyPartExamined: "ABDOMEN", tag.ScanOptions: "HELICAL MODE", tag.SliceThickness: "2.5", tag.KVP: "120", tag.SpacingBetweenSlices: "2.5",
		tag.DataCollectionDiameter: "500", tag.SoftwareVersions: "acme 4.2.1", tag.ReconstructionDiameter: "360", tag.DistanceSourceToDetector: "949.075",
		tag.DistanceSourceToPatient: "541", tag.GantryDetectorTilt: "0", tag.TableHeight: "152.5", tag.RotationDirection: "CW", tag.ExposureTime: "800",
		tag.Exposure: "12", tag.FilterType: "BODY FILTER", tag.GeneratorPower: "52800", tag.FocalSpots: "1.2", tag.ConvolutionKernel: "STANDARD",
		tag.PatientPosition: "FFS", tag.SeriesNumber: "2", tag.AcquisitionNumber: "1", tag.PositionReferenceIndicator: "XY", tag.WindowCenter: "40",
		tag.WindowWidth: "400", tag.RescaleType: "HU", tag.PatientIdentityRemoved: "YES", tag.LongitudinalTemporalInformationModified: "MODIFIED",
	} {
		data.SetText(attribute, value)
	}
	var methods []*dicom.DataSet
	for code, meaning := range []string{"Basic Application Confidentiality Profile", "Clean Pixel Data Option", "Retain Patient Characteristics Option"} {
		methods = append(methods, new(dicom.DataSet).SetText(tag.CodeValue, strconv.Itoa(113100+code)).SetText(tag.CodingSchemeDesignator, "DCM").SetText(tag.CodeMeaning, meaning))
	}
	return data.SetItems(tag.DeidentificationMethodCodeSequence, methods...).SetInt(tag.Rows, 512).SetInt(tag.Columns, 512)
}
