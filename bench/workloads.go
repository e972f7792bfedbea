package main

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

func (b *bench) makeSlices(ctx context.Context, count int) error {
	maker := filepath.Join(os.Getenv("RINGFENCE_SHARED"), "tools", "make_ct_workload.py")
	_, err := b.measure(ctx, []string{"/usr/bin/python3", "-B", maker, b.path("in"), strconv.Itoa(count)})
	syscall.Sync() // or the kernel writes it out during someone's turn
	return err
}

// makeCertificate is for gdcmanon, which encrypts what it removes.
func (b *bench) makeCertificate() error {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return fault.Wrap(err, "make a key")
	}
	template := &x509.Certificate{NotBefore: time.Now(), NotAfter: time.Now().AddDate(0, 0, 1)}
	template.Subject.CommonName = "bench"
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return fault.Wrap(err, "make a certificate")
	}
	return durable.WriteFile(b.path("certificate.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
}

type zeros struct{}

func (zeros) ReadAt(p []byte, _ int64) (int, error) {
	clear(p)
	return len(p), nil
}

// makeMultiFrame writes an enhanced CT image with functional groups for each frame.
func (b *bench) makeMultiFrame() error {
	const frames, side = 4096, 512
	groups := make([]*dicom.DataSet, frames)
	for i := range groups {
		groups[i] = new(dicom.DataSet).
			SetItems(tag.FrameContentSequence, new(dicom.DataSet).
				SetText(tag.FrameAcquisitionDateTime, "20250302101112").SetInt(tag.InStackPositionNumber, i+1)).
			SetItems(tag.PlanePositionSequence, new(dicom.DataSet).SetInt(tag.ImagePositionPatient, 0, 0, i))
	}
	data := synthetic.CT.Image(1, 1).SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.2.1").
		SetInt(tag.Rows, side).SetInt(tag.Columns, side).SetInt(tag.NumberOfFrames, frames).
		SetItems(tag.PerFrameFunctionalGroupsSequence, groups...).
		Put(dicom.Element{Tag: tag.PixelData, VR: dicom.OW, Bulk: &dicom.Bulk{Source: zeros{}, Length: frames * side * side * 2}})
	return durable.Replace(b.path("in"), func(w io.Writer) error { return (&dicom.File{Data: data}).Write(w) })
}
