// Package uploadcmd is "ringfence upload".
package uploadcmd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/inputs"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// What becomes of a file, in the order of the summary.
const (
	stored    = "stored"
	duplicate = "duplicate"
	skipped   = "skipped"
	refused   = "refused"
	unsent    = "unsent"
)

const filesAtOnce = 4

// retryPauses come between the tries of a file whose connection is lost.
var retryPauses = []time.Duration{time.Second, 3 * time.Second, 8 * time.Second}

var (
	errNoImage = fault.New(wire.CodeNoImage, "it is neither a DICOM instance nor a photo", "")
	errPreview = fault.New("preview", "a picture among scans is usually a preview; if it is wanted, name it by itself", "")
	errForWhom = fault.New("patient_needed", "a photo names no one; give --patient", "")
	errNothing = fault.New("nothing_to_upload", "there is no DICOM file or photo there", "check the path")
	errStopped = fault.New("upload_stopped", "the upload stopped before its end", "run it again; what has arrived is not stored twice")
)

// A result is one line of the output.
type result struct {
	Input   string     `json:"input"`
	Status  string     `json:"status"`
	Capture rings.ID   `json:"capture,omitzero"`
	Reason  rings.Code `json:"reason,omitempty"`
	Why     string     `json:"why,omitempty"`
}

// A file is an input, and what became of it. It is to be sent while it has no status.
type file struct {
	input   inputs.Input
	isPhoto bool
	result
}

func (f *file) settle(status string, why error) {
	f.Status, f.Reason, f.Why = status, fault.CodeOf(why), fault.Describe(why)
	if refusal, is := errors.AsType[*apiclient.Refusal](why); is && refusal.Detail != "" {
		f.Reason, f.Why = refusal.Code, refusal.Detail+"; "+refusal.Next
	}
}

// Command returns "ringfence upload".
func Command() *cobra.Command {
	command, station := apicommand.Group("upload PATH...", "Send photos, DICOM files, folders or ZIP files to the workstation", `  ringfence upload /media/disc
  ringfence upload --patient ID --as dermoscopy mole.jpg`)
	command.Long += `

With --patient, a DICOM file that names someone else is refused. Without it, each
goes to the patient in its header. File names are printed here, and never sent.
It exits 1 if a file is refused or not sent. What is sent twice is stored once.`
	command.Args = cobra.MinimumNArgs(1)
	var order wire.UploadOrder
	var patient, captureType string
	var asJSON bool
	command.Flags().StringVar(&patient, "patient", "", "the record's `id`, as 'ringfence patient find' gives it; photos need it")
	command.Flags().StringVar(&captureType, "as", "", "the photos' `type`: dermoscopy, macroscopic or other")
	command.Flags().Float64Var(&order.MMPerPixel, "mm-per-pixel", 0, "the `size` of a photo's pixel on the skin")
	command.Flags().BoolVar(&asJSON, "json", false, "print a line of JSON for each file")
	command.RunE = func(command *cobra.Command, paths []string) (err error) {
		if order.CaptureType = wire.CaptureType(captureType); order.Check() != nil {
			return cli.Usage(wire.ErrOptics)
		}
		if !command.Flags().Changed("patient") {
			order = wire.UploadOrder{}
		} else if order.Patient, err = apicommand.ParseID(patient); err != nil {
			return err
		} else {
			order.Kind = wire.KindImage
		}
		client, err := station.Client()
		if err != nil {
			return err
		}
		defer client.Close()
		files := survey(paths, !order.Patient.IsZero())
		counts := map[string]int{}
		err = sendAll(command.Context(), client, order, files, func(f *file) {
			counts[f.Status]++
			show(command.OutOrStdout(), f.result, asJSON)
		})
		return conclude(command, counts, err)
	}
	return command
}

func show(w io.Writer, r result, asJSON bool) {
	if asJSON {
		_ = json.NewEncoder(w).Encode(r) //nolint:errchkjson // As for any other line of output.
		return
	}
	// Quoted, so that no name can move the cursor.
	fmt.Fprintln(w, strings.TrimSpace(fmt.Sprintf("%-9s  %s  %s", r.Status, strconv.Quote(r.Input), r.Why)))
}

func conclude(command *cobra.Command, counts map[string]int, err error) error {
	fmt.Fprintf(command.ErrOrStderr(), "%d stored, %d stored already, %d skipped, %d refused, %d not sent\n",
		counts[stored], counts[duplicate], counts[skipped], counts[refused], counts[unsent])
	_, isRefusal := errors.AsType[*apiclient.Refusal](err)
	switch {
	case isRefusal:
		return apicommand.Report(command, err)
	case err != nil:
		return errStopped.Because(err)
	case counts[refused] > 0:
		return cli.ErrReported
	case counts[stored]+counts[duplicate] == 0:
		return errNothing
	}
	return nil
}

// survey settles what need not be sent.
func survey(paths []string, hasPatient bool) (all []*file) {
	for _, path := range paths {
		var found []*file
		for input := range inputs.Under(path) {
			f := &file{input: input, result: result{Input: input.Name}}
			switch err := input.Peek(f.sniff); {
			case input.Skipped || errors.Is(err, errNoImage):
				f.settle(skipped, err)
			case err != nil:
				f.settle(refused, err)
			}
			found = append(found, f)
		}
		// A disc's previews and logos name no one, so nothing could show that they are another patient's.
		hasScans := slices.ContainsFunc(found, func(f *file) bool { return f.Status == "" && !f.isPhoto })
		for _, f := range found {
			if f.isPhoto && hasScans {
				f.settle(skipped, errPreview)
			} else if f.isPhoto && !hasPatient {
				f.settle(refused, errForWhom)
			}
		}
		all = append(all, found...)
	}
	return all
}

func (f *file) sniff(source io.ReaderAt, size int64) error {
	if isDICOM, _ := dicom.HasPreamble(source, size); !isDICOM && photo.Sniff(source) != "" {
		f.isPhoto = true
		return nil
	}
	file, err := dicom.Read(source, size)
	if errors.Is(err, dicom.ErrUnknownType) || errors.Is(err, dicom.ErrEmpty) || err == nil && file.Data.Text(tag.SOPInstanceUID) == "" {
		return errNoImage
	}
	return err
}

// sendAll reports each file, in order. The first failure that is not one file's own stops the rest.
func sendAll(ctx context.Context, client *apiclient.Client, order wire.UploadOrder, files []*file, report func(*file)) (failure error) {
	for some := range slices.Chunk(files, filesAtOnce) {
		var work task.Group
		for _, f := range some {
			if f.Status == "" && failure != nil {
				f.Status = unsent
			} else if f.Status == "" {
				work.Go(func() error { return f.deliver(ctx, client, order) })
			}
		}
		if err := work.Wait(); err != nil {
			failure = err
		}
		for _, f := range some {
			report(f)
		}
	}
	return failure
}

func (f *file) deliver(ctx context.Context, client *apiclient.Client, order wire.UploadOrder) error {
	for pauses := retryPauses; ; {
		var status wire.UploadStatus
		var sendErr error
		if err := f.input.Read(func(source io.ReaderAt, size int64) error {
			status, sendErr = send(ctx, client, order, io.NewSectionReader(source, 0, size))
			return nil
		}); err != nil {
			f.settle(refused, err)
			return nil //nolint:nilerr // It is this file's own.
		}
		refusal, isRefusal := errors.AsType[*apiclient.Refusal](sendErr)
		var pause time.Duration
		switch {
		case sendErr == nil:
			f.took(status)
			return nil
		case isRefusal && (refusal.Status == http.StatusUnprocessableEntity || refusal.Status == http.StatusRequestEntityTooLarge):
			f.settle(refused, sendErr)
			return nil
		case isRefusal && refusal.Status == http.StatusTooManyRequests:
			pause = time.Minute
		case len(pauses) > 0 && (!isRefusal || refusal.Code == "upload_cut_off"):
			pause, pauses = pauses[0], pauses[1:]
		}
		if pause == 0 || !task.Sleep(ctx, pause) {
			f.settle(unsent, sendErr)
			return sendErr
		}
	}
}

func (f *file) took(status wire.UploadStatus) {
	if f.Status, f.Capture = stored, status.Capture; status.Duplicate {
		f.Status = duplicate
	}
	if status.Error != nil {
		f.Reason, f.Why = status.Error.Code, status.Error.Why
	}
}

func send(ctx context.Context, client *apiclient.Client, order wire.UploadOrder, content io.Reader) (status wire.UploadStatus, _ error) {
	answer, err := client.Do(ctx, http.MethodPost, "/v1/uploads", order)
	if err == nil {
		err = json.Unmarshal(answer, &status)
	}
	if err == nil {
		answer, err = client.Do(ctx, http.MethodPut, status.ContentPath, apiclient.Body{ContentType: "application/octet-stream", Content: content})
	}
	if err == nil {
		err = json.Unmarshal(answer, &status)
	}
	return status, err
}
