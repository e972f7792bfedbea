package gate

import (
	"cmp"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/measuring/features"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Why the workstation itself stops something.
const (
	reasonObjectLost   rings.Code = "object_lost"
	reasonGateFailed   rings.Code = "gate_failed"
	reasonForeignEvent rings.Code = "foreign_event"

	reasonRecording rings.Code = "recording"
)

const (
	addAgreement  = "register one with 'ringfence destination add-baa'; the data is then sent automatically"
	recordConsent = "record the patient's answer with 'ringfence consent record'; once consent is granted, it is sent automatically"
	cameAgain     = "destroy it with 'ringfence study withdraw', or give it a patient with 'ringfence study move'; if no one does, retention destroys it"
	stays         = "nothing needs doing: it stays on the workstation"
)

var reasons = map[rings.Code]struct{ why, next string }{
	policy.ReasonInwardMove:     {"data never moves inward", "work from the copy that is in the inner ring already"},
	policy.ReasonSkippedRing:    {"data moves one ring at a time", "move it to the next ring first"},
	policy.ReasonCrossTenant:    {"data never moves between tenants", "check that every role's certificate comes from one site"},
	policy.ReasonNoSuchMove:     {"nothing moves within this ring", "ask for a move to the next ring"},
	policy.ReasonNoActor:        {"no one is named as asking for the move", "ask with a named account"},
	policy.ReasonIncompleteMove: {"the move does not name its object or destination", "name both"},
	policy.ReasonWrongGate:      {"the move came to a gate that does not serve it", "report this message; it holds no patient data"},
	policy.ReasonKeepsIdentity:  {"the profile keeps identity", "set gate.profile to one that removes it"},
	policy.ReasonRecordTooLarge: {
		"the de-identified header is over 32 MiB, or the image and its maps over 64 MiB", "export it as several instances with fewer frames each",
	},
	policy.ReasonGroupTooSmall:            {"the group has too few patients", "release again when it has more"},
	policy.ReasonNoGroupQualifies:         {"no group has enough patients", "release again when Ring 2 holds more patients"},
	policy.ReasonThresholdTooLow:          {"k is too low to hide anyone", "raise release.k in the cloud's settings"},
	fault.CodeOf(features.ErrModelFailed): {fault.Describe(features.ErrModelFailed), fault.HintOf(features.ErrModelFailed)},
	fault.CodeOf(features.ErrAnswer):      {fault.Describe(features.ErrAnswer), fault.HintOf(features.ErrAnswer)},
	policy.ReasonNoBAA:                    {"the destination, at its present address, has no business associate agreement", addAgreement},
	policy.ReasonBAAExpired:               {"the destination's agreement has ended", addAgreement},
	policy.ReasonBAAScope:                 {"the destination's agreement does not cover this kind of data", addAgreement},
	policy.ReasonBAARegion:                {"the destination's agreement is for another region", addAgreement},
	policy.ReasonBAANotStarted:            {"the destination's agreement has not started", "nothing needs doing: it is sent automatically on the agreement's first day"},
	policy.ReasonNoConsent:                {"the patient has not been asked about cloud storage", recordConsent},
	policy.ReasonConsentExpired:           {"the patient's consent to cloud storage has expired", recordConsent},
	policy.ReasonConsentDenied:            {"the patient has refused cloud storage", stays},
	policy.ReasonConsentWithdrawn:         {"the patient has withdrawn consent to cloud storage", stays},
	policy.ReasonNoTLS:                    {"the link to the destination has no TLS", "start its s3.endpoint with https://, and register the agreement for that address"},
	policy.ReasonNotSealed:                {"the object is not encrypted under its own key", "send the file again, or restore the store and order the export again"},
	destinations.ReasonUnknown:            {fault.Describe(destinations.ErrUnknown), fault.HintOf(destinations.ErrUnknown)},
	fault.CodeOf(catalog.ErrErased):       {fault.Describe(catalog.ErrErased), fault.HintOf(catalog.ErrErased)},
	fault.CodeOf(catalog.ErrAssigned):     {fault.Describe(catalog.ErrAssigned), fault.HintOf(catalog.ErrAssigned)},
	fault.CodeOf(catalog.ErrOnHold):       {fault.Describe(catalog.ErrOnHold), fault.HintOf(catalog.ErrOnHold)},
	catalog.ReasonQuarantined:             {fault.Describe(catalog.ErrQuarantined), fault.HintOf(catalog.ErrQuarantined)},
	fault.CodeOf(catalog.ErrShut):         {fault.Describe(catalog.ErrShut), fault.HintOf(catalog.ErrShut)},
	"minimum_term":                        {"a capture is within the minimum term", "withdraw the patient's consents, which stops every use"},
	catalog.ReasonErasedStudy:             {"it is from a study of a patient who has been erased", cameAgain},
	catalog.ReasonWithdrawnBefore:         {"the same file was withdrawn before", cameAgain},
	catalog.ReasonReport:                  {"a lab's report never leaves Ring 1; only its coded diagnosis does", stays},
	catalog.ReasonRejected:                {"a reviewer rejected it", stays},
	reasonObjectLost: {
		"the encrypted capture or its key is missing or damaged", "send the file again, or restore the store and retry the move",
	},
	policy.ReasonMalformedReadings: {
		"a sensor's message is neither the JSON nor the binary frame that Ringfence reads", "compare what the sensor publishes with docs/internals/formats.md",
	},
	policy.ReasonNoKnownMeasure: {"the readings name no measure that may leave Ring 1", "have the sensor use the names in docs/internals/formats.md"},
	wire.ReasonAwaitingPatient:  {"it arrived while no capture session was open, so it has no patient", "name its patient with 'ringfence capture assign'"},
	reasonRecording:             {"recordings, transcripts and voice profiles never leave Ring 1", "nothing needs doing: it is destroyed when it expires"},
	reasonGateFailed:            {"the gate failed on this capture", "report the log line; retry the move after an upgrade"},
	reasonForeignEvent:          {"a cloud worker sent an audit event that is not its own", "check that every role runs a compatible release"},
}

const lookInQueue = "look at it in the held queue, mask whatever identifies anyone, and approve or reject it"

// atWorkstation has the next steps that differ from those for a folder of files.
var atWorkstation = map[rings.Code]string{
	deid.ReasonHeadVolume: "in the held queue, remove the face, or approve or reject the series as it is",
	faces.Unsure:          "in the held queue, approve or reject the series as it is",
	faces.Unchecked:       "install libgdcm-tools or export the series uncompressed; or approve or reject it in the held queue",
	deid.ReasonFacePhoto:  "look at it in the held queue, mask any face, and approve or reject it",
	"audio":               "reject it in the held queue, which keeps it in the clinic",
	"content_is_private":  "export it in a standard format, or keep those attributes with a rule in a profile file; approving it in the held queue releases the header alone",
}

// Explain says, for a person, why something was stopped and what to do.
func Explain(code rings.Code) wire.Reason {
	if reason, ok := reasons[code]; ok {
		return wire.Reason{Code: code, Why: reason.why, Next: reason.next}
	}
	if why, next, ok := deid.Explain(code); ok {
		if strings.Contains(next, " --") { // a flag of "ringfence deid", which a workstation does not have
			next = cmp.Or(atWorkstation[code], lookInQueue)
		}
		return wire.Reason{Code: code, Why: why, Next: next}
	}
	return wire.Reason{Code: code, Why: "a gate of another version of Ringfence stopped it", Next: "upgrade the workstation"}
}
