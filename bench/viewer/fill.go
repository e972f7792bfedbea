package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"os"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

const studySize = 100

var errFill = fault.New("not_stored", "the workstation did not store a study", "read its log")

// fill stores tiny MR images by STOW, a study for each patient, many at once.
func fill(ctx context.Context, captures int) error {
	web, err := pki.OutsideClient(os.Getenv("RINGFENCE_CA_FILE"), nil)
	if err != nil {
		return err
	}
	web.Timeout = 0
	var work task.Group
	work.SetLimit(48)
	for patient := 1; captures > 0; patient, captures = patient+1, captures-studySize {
		images := min(captures, studySize)
		work.Go(func() error {
			data := synthetic.MR.Image(patient, 1).SetInt(tag.Rows, 4).SetInt(tag.Columns, 4).SetBytes(tag.PixelData, make([]byte, 32))
			return store(ctx, web, images, func(image int) *dicom.DataSet {
				return data.SetText(tag.SOPInstanceUID, fmt.Sprintf("2.25.%d.%d", patient, image))
			})
		})
	}
	return work.Wait()
}

// storeCT stores one series of chest slices, 512 pixels to a side.
func storeCT(ctx context.Context, slices int) error {
	const side, margin = 512, (512 - synthetic.ChestSide) / 2
	web, err := pki.OutsideClient(os.Getenv("RINGFENCE_CA_FILE"), nil)
	if err != nil {
		return err
	}
	web.Timeout = 0
	chest, pixels := synthetic.Chest(1, 1).PixelElement().Value, make([]byte, 2*side*side)
	for y := range synthetic.ChestSide {
		copy(pixels[2*((y+margin)*side+margin):], chest[2*y*synthetic.ChestSide:][:2*synthetic.ChestSide])
	}
	return store(ctx, web, slices, func(slice int) *dicom.DataSet {
		return synthetic.CT.Image(1, slice+1).SetInt(tag.Rows, side).SetInt(tag.Columns, side).
			SetFloat(tag.WindowCenter, 40).SetFloat(tag.WindowWidth, 400).SetBytes(tag.PixelData, pixels)
	})
}

func store(ctx context.Context, web *http.Client, images int, imageAt func(int) *dicom.DataSet) error {
	var body bytes.Buffer
	parts := multipart.NewWriter(&body)
	for image := range images {
		file, err := synthetic.Encode(imageAt(image))
		if err != nil {
			return err
		}
		part, _ := parts.CreatePart(textproto.MIMEHeader{"Content-Type": {"application/dicom"}}) // a buffer cannot fail
		_, _ = part.Write(file)
	}
	_ = parts.Close()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, os.Getenv("RINGFENCE_URL")+"/v1/dicomweb/studies", &body) //nolint:gosec // The benchmark's own workstation.
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+os.Getenv("RINGFENCE_TOKEN"))
	request.Header.Set("Content-Type", `multipart/related; type="application/dicom"; boundary=`+parts.Boundary())
	response, err := web.Do(request) //nolint:gosec // The same.
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
		return errFill.With("HTTP status", int64(response.StatusCode)).Because(err)
	}
	return nil
}
