package dimse

import (
	"crypto/tls"
	"net/netip"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
)

// Modality Worklist: PS3.4 annex K.
const (
	worklistClass = standardRoot + "5.1.4.31"
	// MaxQuery is the length in bytes of the longest identifier of a query.
	MaxQuery = 64 << 10

	dateLayout, timeLayout = "20060102", "150405"
	longestLO              = 64
)

// An Order is the one entry of a worklist. It is for whichever scanner asks.
type Order struct {
	// Name is FAMILY^GIVEN, and BirthDate YYYYMMDD.
	PatientID, Issuer, Name, BirthDate, Sex string
	Accession, Description, StudyUID        string
	// StepID names both the requested procedure and its one step.
	StepID string
	Start  time.Time
	// Disclose is called before the order is sent to the caller with this title, and can prevent that.
	Disclose func(caller phi.Text) error
}

// IsPHI implements phi.Marker.
func (Order) IsPHI() {}

// Fits reports whether a header can hold the patient as they are. Cut or split, they would be another.
func (o Order) Fits() bool {
	for _, value := range append(strings.Split(o.Name, "="), o.PatientID, o.Issuer) {
		if utf8.RuneCountInString(value) > longestLO || strings.Contains(value, `\`) {
			return false
		}
	}
	return true
}

func (o Order) entry(station, modality string) *dicom.DataSet {
	step := new(dicom.DataSet).SetText(tag.Modality, modality).SetText(tag.ScheduledStationAETitle, station).
		SetText(tag.ScheduledProcedureStepStartDate, o.Start.Format(dateLayout)).SetText(tag.ScheduledProcedureStepStartTime, o.Start.Format(timeLayout)).
		SetText(tag.ScheduledProcedureStepDescription, o.Description).SetText(tag.ScheduledProcedureStepID, o.StepID)
	return new(dicom.DataSet).SetText(tag.PatientID, o.PatientID).SetText(tag.IssuerOfPatientID, o.Issuer).SetText(tag.PatientName, o.Name).
		SetText(tag.PatientBirthDate, o.BirthDate).SetText(tag.PatientSex, o.Sex).SetText(tag.AccessionNumber, o.Accession).
		SetText(tag.StudyInstanceUID, o.StudyUID).SetText(tag.RequestedProcedureID, o.StepID).SetText(tag.RequestedProcedureDescription, o.Description).
		SetItems(tag.ScheduledProcedureStepSequence, step)
}

// isKnown is true of a caller that is listed, has a certificate or is on this machine. Anyone else may send, but is told no names.
func (a *association) isKnown() bool {
	address, _ := netip.ParseAddrPort(a.link.socket.RemoteAddr().String())
	secured, isTLS := a.link.socket.(*tls.Conn)
	return a.caller.Title != "" || address.Addr().Unmap().IsLoopback() || isTLS && len(secured.ConnectionState().VerifiedChains) > 0
}

// find answers a C-FIND with the order, if there is one and it matches.
func (a *association) find(c command, via presentation, dataSet *message) error {
	identifier, whole, err := dataSet.head(MaxQuery)
	defer clear(identifier)
	if err != nil {
		return err
	}
	if !a.isKnown() {
		if a.server.Refused != nil {
			a.server.Refused(errUnlisted)
		}
		return a.reply(c, via, outcome{statusNotAuthorized, "add this scanner to dicom.callers on the edge"})
	}
	if !whole {
		return a.reply(c, via, outcome{statusOutOfResources, "the query is over 64 KiB"})
	}
	q, refusal := parseQuery(identifier, via.syntax)
	order, isOpen := a.server.Worklist()
	if refusal.status != statusSuccess || !isOpen {
		return a.reply(c, via, refusal)
	}
	calling := a.proposed.calling()
	found, ignored := q.answer(order.entry(q.own(tag.ScheduledStationAETitle, calling.Reveal()), q.own(tag.Modality, "OT")))
	switch {
	case found == nil:
		return a.reply(c, via, outcome{})
	case !order.Fits():
		return a.reply(c, via, outcome{statusCannotUnderstand, "the patient's id or name does not fit a DICOM header"})
	}
	// A scanner that names no character set is more likely to know Latin-1 than UTF-8.
	characterSet := q.keys.Texts(tag.SpecificCharacterSet)
	if len(characterSet) == 0 {
		characterSet = []string{"ISO_IR 100"}
	}
	match, err := dicom.Message(found, dicom.Syntax(via.syntax), characterSet)
	defer clear(match)
	if err == nil {
		err = order.Disclose(calling)
	}
	if err != nil {
		a.server.Log.Warn("cannot give a scanner the worklist", safelog.Err(err))
		return a.reply(c, via, outcome{statusOutOfResources, "the edge cannot audit the query; check its disk"})
	}
	pending := outcome{status: statusPending}
	if ignored {
		pending.status = statusPendingIgnored
	}
	if err := a.link.writeMessage(via.id, flagCommand, c.reply(pending), a.proposed.maxPDU); err != nil {
		return err
	}
	if err := a.link.writeMessage(via.id, 0, match, a.proposed.maxPDU); err != nil {
		return err
	}
	return a.reply(c, via, outcome{})
}
