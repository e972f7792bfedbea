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
		work.Go(func() error { return store(ctx, web, patient, images) })
	}
	return work.Wait()
}

func store(ctx context.Context, web *http.Client, patient, images int) error {
	var body bytes.Buffer
	parts := multipart.NewWriter(&body)
	data := synthetic.MR.Image(patient, 1).SetInt(tag.Rows, 4).SetInt(tag.Columns, 4).SetBytes(tag.PixelData, make([]byte, 32))
	for image := range images {
		file, err := synthetic.Encode(data.SetText(tag.SOPInstanceUID, fmt.Sprintf("2.25.%d.%d", patient, image)))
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
