package dimse

import (
	"context"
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
	data, err := readDataSet(dataSet, syntax)
	if err != nil || !isUID(data.Text(tag.TransactionUID)) {
		return transaction{}, false
	}
	t := transaction{uid: phi.New(data.Text(tag.TransactionUID))}
	for _, item := range data.Items(tag.ReferencedSOPSequence) {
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
	dataSet, err := dicom.Message(r.data, dicom.Syntax(via.syntax), nil)
	if err != nil {
		return err
	}
	if err := l.writeMessage(via.id, flagCommand, commandSet(
		uidElement(elementClass, commitmentClass), numberElement(elementOperation, operationReport), numberElement(elementMessageID, 1),
		numberElement(elementDataSetType, 0), uidElement(elementInstance, commitmentInstance), numberElement(elementEventType, r.event),
	), peerMaxPDU); err != nil {
		return err
	}
	return l.writeMessage(via.id, 0, dataSet, peerMaxPDU)
}

// commit answers an N-ACTION, and then reports: here, or on a new association if the caller takes those.
func (a *association) commit(ctx context.Context, c command, via presentation, dataSet *message) error {
	asked, whole, err := dataSet.head(maxCommitRequest)
	if err != nil {
		return err
	}
	switch {
	case c.action != actionCommit:
		return a.reply(c, via, outcome{status: statusNoSuchAction})
	case !whole:
		return a.reply(c, via, outcome{status: statusResourceLimit})
	}
	t, ok := parseTransaction(asked, via.syntax)
	if !ok {
		return a.reply(c, via, outcome{status: statusBadArgument})
	}
	select {
	case a.reports.seats <- struct{}{}:
	default:
		return a.reply(c, via, outcome{status: statusResourceLimit})
	}
	err = a.reply(c, via, outcome{status: statusSuccess})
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
