package api

import (
	"net/http"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/gating/archive"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/corrections"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/recordings"
	"github.com/ringfence/ringfence/workstation/internal/governing/recovery"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/governing/rights"
	"github.com/ringfence/ringfence/workstation/internal/receiving/clamd"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/captureapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/dicomwebapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/privacyapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/dicomweb"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
	"github.com/ringfence/ringfence/workstation/internal/serving/leases"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	"github.com/ringfence/ringfence/workstation/internal/storing/search"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// statuses lists the errors that are the caller's to mend.
var statuses = []route.Status{
	{Code: http.StatusUnauthorized, Errors: []error{access.ErrUnknown, access.ErrLocked, access.ErrSignIn, access.ErrPasskey, access.ErrActor, access.ErrProvider, access.ErrNoMFA, access.ErrOldSession, access.ErrNoAuthTime, access.ErrStranger}},
	{Code: http.StatusForbidden, Errors: []error{errRole, errCSRF, route.ErrDownload, access.ErrScope, access.ErrNotYours, access.ErrAddress, privacyapi.ErrDetailsOnly}},
	{Code: http.StatusBadRequest, Errors: []error{dicomweb.ErrQuery, dicomweb.ErrRendering, intake.ErrEmpty, intake.ErrCutOff}},
	{Code: http.StatusNotAcceptable, Errors: []error{dicomweb.ErrNotAcceptable, dicomweb.ErrNotConverted, dicomweb.ErrPictureType}},
	{Code: http.StatusRequestEntityTooLarge, Errors: []error{intake.ErrTooLarge}},
	{Code: http.StatusUnsupportedMediaType, Errors: []error{dicomwebapi.ErrNotMultipart}},
	{Code: http.StatusServiceUnavailable, Errors: []error{clamd.ErrUnscanned, keyring.ErrUnavailable, catalog.ErrShut, recovery.ErrAdminsOnly}},
	{Code: http.StatusTooManyRequests, Errors: []error{access.ErrRate}},
	{Code: http.StatusNotFound, Errors: []error{dicomweb.ErrFrame, access.ErrInvitation, access.ErrShare, access.ErrNoOIDC, catalog.ErrNotFound, destinations.ErrUnknown}},
	{Code: http.StatusGone, Errors: []error{catalog.ErrErased}},
	{Code: http.StatusUnprocessableEntity, Errors: []error{
		wire.ErrPatient, wire.ErrIdentity, patients.ErrEmptySearch, search.ErrEmpty, search.ErrRange, consent.ErrType, consent.ErrDates, consent.ErrDelegation,
		destinations.ErrTerm, destinations.ErrRegion, archive.ErrSelection, retention.ErrAsOf,
		recordings.ErrStaff, recordings.ErrSample, access.ErrRules, retention.ErrRules,
		access.ErrAccount, access.ErrWeak, access.ErrTOTP, access.ErrNotClinician, studies.ErrCursor, studies.ErrDeclaration, errKey,
		intake.ErrNoImage, intake.ErrDamaged, intake.ErrOtherPatient, intake.ErrOtherID,
		records.ErrHash, records.ErrFileType, records.ErrOtherImage, recordrows.ErrLoop,
		feed.ErrWebhook, feed.ErrPrivate, corrections.ErrReason, rights.ErrHandover, rights.ErrCorrection,
	}},
	{Code: http.StatusConflict, Errors: []error{
		catalog.ErrNotHeld, catalog.ErrSeriesChanged, captureapi.ErrNoPatient, catalog.ErrAssigned, catalog.ErrMerged, catalog.ErrNotMerged, catalog.ErrNoDoubt, catalog.ErrOnHold,
		devices.ErrRevoked, patients.ErrNobody, patients.ErrIDTaken, consent.ErrBundled, consent.ErrRetired, consent.ErrNoText,
		recordings.ErrNotSound, recordings.ErrNoProgram, recordings.ErrNoConsent, recordings.ErrSpeaker, recordings.ErrBusy,
		access.ErrRegistered, access.ErrNoBrowser, access.ErrNotice, access.ErrPasskeysOff, access.ErrPasskeySite, access.ErrPasskeyHere, retention.ErrDestroysNow,
		access.ErrTaken, access.ErrOwn, access.ErrNoRequest, access.ErrNotPerson, access.ErrNotToken, studies.ErrEventID, errUnderWay, leases.ErrNone,
		catalog.ErrQuarantined, catalog.ErrNotQuarantined, captureapi.ErrUploaded, dicomwebapi.ErrTwoPatients, dicom.ErrPixelLayout,
		recordrows.ErrStale, records.ErrReferenceTaken, records.ErrRetired, records.ErrFull, records.ErrNoContent, records.ErrNoScanner,
		store.ErrNotFound, keystore.ErrNoKey, corrections.ErrSamePatient, catalog.ErrChanged, catalog.ErrUncontested, retention.ErrMinimumTerm,
	}},
}
