package dimse

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
)

// Storage Commitment, push model: PS3.4 annex J.
const (
	commitmentClass    = standardRoot + "1.20.1"
	commitmentInstance = standardRoot + "1.20.1.1"

	actionCommit     = 1
	eventAllHeld     = 1
	eventSomeFailed  = 2
	reportsAtOnce    = 16
	maxCommitRequest = 2 << 20

	// A caller that waits on its own association has timeouts of its own.
	waitInline = 20 * time.Second
	waitLater  = time.Hour
)

// A Reference names an instance that a caller wants to be safe.
type Reference struct{ Class, Instance phi.Text }

// A Verdict answers one [Reference].
type Verdict uint16

// The verdicts. All but the first are the standard's failure reasons.
const (
	Committed     Verdict = 0x0000
	CannotConfirm Verdict = 0x0110
	NoSuchObject  Verdict = 0x0112
	ClassConflict Verdict = 0x0119
)

// A transaction is one request for commitment.
type transaction struct {
	uid        phi.Text
	references []Reference
}

// A report is the answer to a transaction.
type report struct {
	event uint16
	data  *dicom.DataSet
}

func parseTransaction(dataSet []byte, syntax string) (transaction, bool) {
	header := fileHeader(command{class: phi.New(commitmentClass), instance: phi.New(commitmentInstance)}, syntax)
	whole := bytes.NewReader(append(header, dataSet...))
	file, err := dicom.Read(whole, whole.Size())
	if err != nil || !isUID(file.Data.Text(tag.TransactionUID)) {
		return transaction{}, false
	}
	t := transaction{uid: phi.New(file.Data.Text(tag.TransactionUID))}
	for _, item := range file.Data.Items(tag.ReferencedSOPSequence) {
		class, instance := item.Text(tag.ReferencedSOPClassUID), item.Text(tag.ReferencedSOPInstanceUID)
		if class == "" || instance == "" {
			return transaction{}, false
		}
		t.references = append(t.references, Reference{phi.New(class), phi.New(instance)})
	}
	return t, len(t.references) > 0
}

func (s *Server) judge(ctx context.Context, t transaction, patience time.Duration) report {
	var held, failed []*dicom.DataSet
	for i, verdict := range s.Commit(ctx, t.references, time.Now().Add(patience)) {
		item := new(dicom.DataSet).
			SetText(tag.ReferencedSOPClassUID, t.references[i].Class.Reveal()).
			SetText(tag.ReferencedSOPInstanceUID, t.references[i].Instance.Reveal())
		if verdict == Committed {
			held = append(held, item)
		} else {
			failed = append(failed, item.SetInt(tag.FailureReason, int(verdict)))
		}
	}
	r := report{eventAllHeld, new(dicom.DataSet).SetText(tag.TransactionUID, t.uid.Reveal())}
	if len(held) > 0 {
		r.data.SetItems(tag.ReferencedSOPSequence, held...)
	}
	if len(failed) > 0 {
		r.event = eventSomeFailed
		r.data.SetItems(tag.FailedSOPSequence, failed...)
		s.Log.Warn("told a DICOM caller to keep instances that are not known to be safe", safelog.Int("instances", len(failed)))
	}
	return r
}

func (r report) send(l *link, via presentation, peerMaxPDU int) error {
	var file bytes.Buffer
	if err := (&dicom.File{Data: r.data, Syntax: dicom.Syntax(via.syntax)}).Write(&file); err != nil {
		return err
	}
	if err := l.writeMessage(via.id, flagCommand, commandSet(
		uidElement(elementClass, commitmentClass), numberElement(elementOperation, operationReport), numberElement(elementMessageID, 1),
		numberElement(elementDataSetType, 0), uidElement(elementInstance, commitmentInstance), numberElement(elementEventType, r.event),
	), peerMaxPDU); err != nil {
		return err
	}
	return l.writeMessage(via.id, 0, dataSetOf(file.Bytes()), peerMaxPDU)
}

// dataSetOf returns what follows the meta information of a file that we wrote.
func dataSetOf(file []byte) []byte {
	const groupLengthAt = preambleSize + 4 + 8
	return file[groupLengthAt+4+binary.LittleEndian.Uint32(file[groupLengthAt:]):]
}

// commit answers an N-ACTION, and then reports: here, or on a new association if the caller takes those.
func (a *association) commit(ctx context.Context, c command, via presentation, dataSet *message) error {
	asked, err := io.ReadAll(io.LimitReader(dataSet, maxCommitRequest+1))
	if err == nil {
		_, err = dataSet.skip()
	}
	if err != nil {
		return err
	}
	switch {
	case c.action != actionCommit:
		return a.reply(c, via, statusNoSuchAction)
	case len(asked) > maxCommitRequest:
		return a.reply(c, via, statusResourceLimit)
	}
	t, ok := parseTransaction(asked, via.syntax)
	if !ok {
		return a.reply(c, via, statusBadArgument)
	}
	select {
	case a.reports.seats <- struct{}{}:
	default:
		return a.reply(c, via, statusResourceLimit)
	}
	err = a.reply(c, via, statusSuccess)
	if err == nil && a.caller.ReportTo != "" {
		a.reports.Go(func() error {
			defer func() { <-a.reports.seats }()
			a.callBack(ctx, a.server.judge(ctx, t, waitLater))
			return nil
		})
		return nil
	}
	defer func() { <-a.reports.seats }()
	if err != nil {
		return err
	}
	return a.server.judge(ctx, t, waitInline).send(a.link, via, a.proposed.maxPDU)
}
