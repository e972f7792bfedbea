// Package documents turns a capture that is no image into text, numbers and plain pictures:
// a structured report, a PDF, a waveform or a presentation state. Nothing in the result can run.
package documents

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/display"
	"github.com/ringfence/ringfence/internal/wire"
)

const presentationClasses = "1.2.840.10008.5.1.4.1.1.11."

// Read returns what can be shown of a capture, and says what cannot.
func Read(ctx context.Context, source io.ReaderAt, size int64) (doc wire.Document, _ error) {
	file, err := dicom.Read(source, size)
	if whole := io.NewSectionReader(source, 0, size); dicom.IsBadInput(err) && isPDF(whole) {
		doc.Title = "PDF"
		return doc, readPDF(ctx, whole, &doc)
	}
	if errors.Is(err, dicom.ErrUnknownType) {
		return wire.Document{Title: "File", NotShown: []string{"The viewer cannot show this kind of file. A desktop program can read it through the mount."}}, nil
	}
	if err != nil {
		return doc, err
	}
	data := file.Data
	doc.Title = cmp.Or(data.Text(tag.DocumentTitle), display.Meaning(data.Item(tag.ConceptNameCodeSequence)), data.Text(tag.ContentLabel),
		strings.TrimSuffix(dicom.UIDName(data.Text(tag.SOPClassUID)), " Storage"), "DICOM file")
	doc.Facts = factsOf(data)
	readReport(data, &doc)
	readWaveforms(data, &doc)
	switch wrapped := data.Get(tag.EncapsulatedDocument); {
	case wrapped != nil && isPDF(wrapped.Data().Open()):
		err = readPDF(ctx, wrapped.Data().Open(), &doc)
	case wrapped != nil:
		doc.NotShown = append(doc.NotShown, "It wraps a document that is no PDF. A desktop program can read it through the mount.")
	case strings.HasPrefix(data.Text(tag.SOPClassUID), presentationClasses):
		var left []string
		if doc.Presentation, left = display.Presentation(data); left != nil {
			doc.NotShown = append(doc.NotShown, "Not applied: "+strings.ToLower(strings.Join(left, "; "))+".")
		}
	case doc.Lines == nil && doc.Waveforms == nil && doc.NotShown == nil:
		doc.NotShown = []string{"It holds no image, report or waveform that the viewer can draw. Its attributes show what it holds."}
	}
	return doc, err
}

func factsOf(data *dicom.DataSet) (facts []wire.Fact) {
	add := func(name, value string) {
		if value != "" {
			facts = append(facts, wire.Fact{Name: name, Value: value})
		}
	}
	add("Made", moment(cmp.Or(data.Text(tag.AcquisitionDateTime), data.Text(tag.ContentDate)+data.Text(tag.ContentTime), data.Text(tag.PresentationCreationDate))))
	add("By", personOf(data.Text(tag.ContentCreatorName)))
	add("About", data.Text(tag.ContentDescription))
	var states []string
	for _, t := range []tag.Tag{tag.PreliminaryFlag, tag.CompletionFlag, tag.VerificationFlag} {
		states = append(states, strings.Fields(strings.ToLower(data.Text(t)))...)
	}
	add("State", strings.Join(states, ", "))
	for _, observer := range data.Items(tag.VerifyingObserverSequence) {
		add("Verified by", personOf(observer.Text(tag.VerifyingObserverName)))
	}
	if len(data.Items(tag.PredecessorDocumentsSequence)) > 0 {
		add("Replaces", "an earlier document")
	}
	return facts
}

func personOf(name string) string {
	family, rest, _ := strings.Cut(name, "^")
	return strings.Trim(family+", "+strings.Join(strings.FieldsFunc(rest, func(r rune) bool { return r == '^' }), " "), ", ")
}

// moment spells out a date, with its time if it has one. What is no date stays as it is.
func moment(text string) string {
	for _, form := range [][2]string{{"200601021504", "2 Jan 2006, 15:04"}, {"20060102", "2 Jan 2006"}} {
		if at, err := time.Parse(form[0], text[:min(len(text), len(form[0]))]); err == nil {
			return at.Format(form[1])
		}
	}
	return text
}
