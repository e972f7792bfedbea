package dimse

import (
	"errors"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	sendAgain  = "send the instance again; if this repeats, check the network and the sender's log"
	speakDIMSE = "check that the sender speaks DICOM to this port, and uses TLS only if dicom.tls is set"
)

// None of these wraps an EOF, which a reader's caller could take for a clean end.
var (
	errSilent  = fault.New("dicom_silent", "the caller sent nothing", speakDIMSE)
	errCut     = fault.New("dicom_cut", "the DICOM connection was cut", sendAgain)
	errAborted = fault.New("dicom_aborted", "the sender aborted the association", sendAgain)
	errIdle    = fault.New("dicom_idle", "the DICOM sender stopped responding", sendAgain)

	errUnexpected = fault.New("dicom_unexpected", "the sender sent a message out of turn, or one that is not DICOM", speakDIMSE)
	errMalformed  = fault.New("dicom_malformed", "the sender sent a malformed DICOM message", speakDIMSE)
	errOversized  = fault.New("dicom_oversized", "the sender sent too long a DICOM message", "lower the sender's maximum PDU length")

	errVersion     = fault.New("dicom_version", "the caller uses an unknown version of the DICOM protocol", speakDIMSE)
	errApplication = fault.New("dicom_application", "the caller asks for an application context that is not DICOM's", speakDIMSE)
	errBusy        = fault.New("dicom_busy", "too many DICOM associations are open",
		"the sender should retry; lower its number of parallel transfers").With("limit", MaxAssociations)

	errCalling   = fault.New("dicom_caller_unknown", "the caller's AE title or address is not on the list", "add it to dicom.callers")
	errUnlisted  = fault.New("dicom_worklist_unlisted", "a caller from another machine asked for the worklist, and no callers are listed", "add it to dicom.callers")
	errCalled    = fault.New("dicom_called_unknown", "the caller asks for another AE title", "give the sender the title that dicom.title has")
	errHandshake = fault.New("dicom_tls", "the TLS handshake failed", "check that the sender uses TLS 1.2 or later, and both sides' certificates")

	errUnread = fault.New("dicom_unread", "the instance was not read to its end", "report this message; it holds no patient data")
)

// lastPDU returns what to tell the caller when an association ends with err.
func lastPDU(err error) []byte {
	const (
		permanent, transient             = 1, 2
		byUser, byACSE, byPresentation   = 1, 2, 3
		byProvider                       = 2
		unspecified, unexpected, invalid = 0, 2, 6
		// Each source of a rejection numbers its own reasons: PS3.8 table 9-21.
		unsupported, localLimit, unknownCalling, unknownCalled = 2, 2, 3, 7
	)
	switch {
	case err == nil:
		return pdu(pduReleaseReply, make([]byte, 4))
	case errors.Is(err, errSilent), errors.Is(err, errCut), errors.Is(err, errAborted), errors.Is(err, errHandshake):
		return nil
	case errors.Is(err, errCalling):
		return pdu(pduReject, []byte{0, permanent, byUser, unknownCalling})
	case errors.Is(err, errCalled):
		return pdu(pduReject, []byte{0, permanent, byUser, unknownCalled})
	case errors.Is(err, errVersion):
		return pdu(pduReject, []byte{0, permanent, byACSE, unsupported})
	case errors.Is(err, errApplication):
		return pdu(pduReject, []byte{0, permanent, byUser, unsupported})
	case errors.Is(err, errBusy):
		return pdu(pduReject, []byte{0, transient, byPresentation, localLimit})
	case errors.Is(err, errUnexpected):
		return pdu(pduAbort, []byte{0, 0, byProvider, unexpected})
	case errors.Is(err, errMalformed), errors.Is(err, errOversized):
		return pdu(pduAbort, []byte{0, 0, byProvider, invalid})
	}
	return pdu(pduAbort, []byte{0, 0, byProvider, unspecified})
}
