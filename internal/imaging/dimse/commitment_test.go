package dimse

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/phi"
)

const commitContext = 5

func transactionSet(syntax string, instances ...string) []byte {
	var items []*dicom.DataSet
	for _, instance := range instances {
		items = append(items, new(dicom.DataSet).SetText(tag.ReferencedSOPClassUID, ctImage).SetText(tag.ReferencedSOPInstanceUID, instance))
	}
	var file bytes.Buffer
	data := new(dicom.DataSet).SetText(tag.TransactionUID, "2.25.9").SetItems(tag.ReferencedSOPSequence, items...)
	if err := (&dicom.File{Data: data, Syntax: dicom.Syntax(syntax)}).Write(&file); err != nil {
		panic(err)
	}
	return dataSetOf(file.Bytes())
}

func actionPDUs(action uint16, dataSet []byte) []byte {
	pdus := commandPDU(commitContext, commandSet(uidElement(elementAskedClass, commitmentClass), numberElement(elementOperation, operationAction),
		numberElement(elementMessageID, 7), numberElement(elementDataSetType, 0), uidElement(elementAskedInstance, commitmentInstance),
		numberElement(elementActionType, action)))
	for piece := range slices.Chunk(dataSet, 1<<16) {
		pdus = append(pdus, pdu(pduData, value(commitContext, 0, piece))...)
	}
	return append(pdus, pdu(pduData, value(commitContext, flagLast, nil))...)
}

func holdsOneInstance(_ context.Context, references []Reference, _ time.Time) (verdicts []Verdict) {
	for _, reference := range references {
		verdicts = append(verdicts, map[bool]Verdict{true: Committed, false: NoSuchObject}[reference.Instance.Reveal() == instanceUID])
	}
	return verdicts
}

func TestACallerWithNoAddressIsToldOnItsOwnAssociation(t *testing.T) {
	r := start(t, &Server{Commit: holdsOneInstance})
	for _, syntax := range []string{implicitLittleEndian, explicitLittleEndian} {
		p := r.associate(t, proposal(commitContext, commitmentClass, "1.2.840.10008.1.2.4.50", syntax))
		p.send(actionPDUs(actionCommit, transactionSet(syntax, instanceUID, "2.25.404")))
		p.expectStatus(statusSuccess)
		elements, _ := parseElements(p.expect(pduData)[headerSize:])
		file := append(fileHeader(command{class: phi.New(commitmentClass)}, syntax), p.expect(pduData)[headerSize:]...)
		report, err := dicom.Read(bytes.NewReader(file), int64(len(file)))
		if err != nil || string(report.Syntax) != syntax || binary.LittleEndian.Uint16(elements[elementEventType]) != eventSomeFailed {
			t.Fatalf("%v, with the command %x", err, elements)
		}
		held, failed := report.Data.Item(tag.ReferencedSOPSequence), report.Data.Item(tag.FailedSOPSequence)
		if reason, _ := failed.Int(tag.FailureReason); report.Data.Text(tag.TransactionUID) != "2.25.9" || reason != int(NoSuchObject) ||
			held.Text(tag.ReferencedSOPInstanceUID) != instanceUID || failed.Text(tag.ReferencedSOPInstanceUID) != "2.25.404" {
			t.Errorf("the report is %q", file)
		}
		p.send(commandPDU(commitContext, requestSet(operationReport|operationReply, commitmentClass, commitmentInstance, noDataSet)), echoPDU)
		p.expectStatus(statusSuccess)
	}
}

func TestAnUnfitRequestForCommitmentGetsAStatusAndNoReport(t *testing.T) {
	p := start(t, &Server{Commit: holdsOneInstance}).associate(t, proposal(commitContext, commitmentClass, implicitLittleEndian))
	sound := transactionSet(implicitLittleEndian, instanceUID)
	for _, c := range []struct {
		pdus   []byte
		status uint16
	}{
		{actionPDUs(2, sound), statusNoSuchAction},
		{actionPDUs(actionCommit, sound[:len(sound)-30]), statusBadArgument},
		{actionPDUs(actionCommit, transactionSet(implicitLittleEndian)), statusBadArgument},
		{actionPDUs(actionCommit, make([]byte, maxCommitRequest+2)), statusResourceLimit},
		{echoPDU, statusSuccess},
	} {
		p.send(c.pdus)
		p.expectStatus(c.status)
	}
}

func FuzzParseAcceptance(f *testing.F) {
	f.Add(request{contexts: []presentation{{1, commitmentClass, implicitLittleEndian}}}.acceptance()[headerSize:])
	f.Fuzz(func(t *testing.T, body []byte) {
		if longest, err := parseAcceptance(body, 1); err == nil && (longest < headerSize+2 || longest > MaxPDU) {
			t.Errorf("took a longest PDU of %d bytes", longest)
		}
	})
}
