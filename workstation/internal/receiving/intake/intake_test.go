package intake_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pkitest"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func image(patient int) []byte {
	return Must(synthetic.Encode(synthetic.CT.Image(patient, 1)))
}

func rewound(upload intake.Upload) intake.Upload {
	Must(upload.Body.(io.Seeker).Seek(0, io.SeekStart))
	return upload
}

func TestTheSameContentIsStoredOnceEvenAtOnce(t *testing.T) {
	station := New(t)
	receipts := make([]wire.Receipt, 8)
	var uploads sync.WaitGroup
	for i := range receipts {
		uploads.Go(func() { receipts[i] = Must(station.Accept(t.Context(), station.Seal(image(1)))) })
	}
	uploads.Wait()
	originals := slices.DeleteFunc(receipts, func(r wire.Receipt) bool { return r.Duplicate })
	if len(originals) != 1 || station.Stored(rings.Local) != 1 || station.Status() != (wire.Status{Ring1: 1, Pending: 1}) {
		t.Errorf("%d originals, %d objects, %+v", len(originals), station.Stored(rings.Local), station.Status())
	}
}

func TestOneUIDWithOtherContentIsAnotherCaptureOfTheSeries(t *testing.T) {
	station := New(t)
	first := station.Add(image(1))
	second := station.Add(Must(synthetic.Encode(synthetic.CT.Image(1, 1).SetText(tag.KVP, "80"))))
	other := station.Add(image(2))
	series := Must(station.Catalog.PendingSeries(t.Context(), 10))
	if station.Status().Ring1 != 3 || len(series) != 2 || first.Patient != second.Patient || first.Patient == other.Patient {
		t.Errorf("%+v in %d series", station.Status(), len(series))
	}
}

func TestALostReceiptIsGivenAgain(t *testing.T) {
	station := New(t)
	upload := station.Seal(image(1))
	first := Must(station.Accept(t.Context(), upload))
	station.Damage(first.Capture)
	if again := Must(station.Accept(t.Context(), rewound(upload))); again != first || station.Status().Ring1 != 1 {
		t.Errorf("got %+v after %+v", again, first)
	}
	if copied := Must(station.Accept(t.Context(), station.Seal(image(1)))); !copied.Duplicate {
		t.Error("the receipt was given without mending the stored copy")
	}
	if got := station.Audit()[:4]; !slices.Equal(got, []string{"capture allowed", "transfer allowed", "patient_created allowed", "transfer allowed"}) {
		t.Errorf("audited %q", got)
	}
}

func TestASoundCopyReplacesADamagedOne(t *testing.T) {
	station := New(t)
	capture := station.Add(image(1))
	station.Damage(capture.Object)
	Must(0, station.Catalog.Settle(t.Context(), capture, catalog.StateHeld, "object_damaged"))
	receipt := Must(station.Accept(t.Context(), station.Seal(image(1))))
	mended := Must(station.Catalog.Capture(t.Context(), capture.ID))
	if receipt.Duplicate || mended.Object != receipt.Capture || station.Status() != (wire.Status{Ring1: 1, Pending: 1}) {
		t.Errorf("%+v gave %+v", receipt, station.Status())
	}
}

func TestABadUploadGetsNoReceiptAndLeavesNothing(t *testing.T) {
	station := New(t)
	for name, c := range map[string]struct {
		spoil func(*intake.Upload)
		want  error
	}{
		"cut on the way":   {func(u *intake.Upload) { u.Body = io.LimitReader(u.Body, u.Size/2) }, store.ErrWrongSize},
		"cut in the spool": {func(u *intake.Upload) { u.Size /= 2; u.Body = io.LimitReader(u.Body, u.Size) }, sealed.ErrDamaged},
		"altered early on": {func(u *intake.Upload) {
			object := Must(io.ReadAll(u.Body))
			object[100] ^= 1
			u.Body = bytes.NewReader(object)
		}, sealed.ErrDamaged},
		"another's body":   {func(u *intake.Upload) { u.Body = station.Seal(make([]byte, 200_000)).Body }, sealed.ErrDamaged},
		"another's key":    {func(u *intake.Upload) { u.Manifest.DataKey = station.Seal(nil).Manifest.DataKey }, wire.ErrOtherWorkstation},
		"another's device": {func(u *intake.Upload) { u.Device.ID = rings.NewID() }, wire.ErrManifest},
	} {
		upload := station.Seal(make([]byte, 200_000))
		c.spoil(&upload)
		if _, err := station.Accept(t.Context(), upload); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if station.Stored(rings.Local) != 0 || station.Status() != (wire.Status{}) {
		t.Errorf("%d objects and %+v are left", station.Stored(rings.Local), station.Status())
	}
}

func TestOnlyTheTenantsOwnEdgesMayUpload(t *testing.T) {
	station, site := New(t), pkitest.NewSite(t)
	server := httptest.NewUnstartedServer(station.Handler())
	own, _ := site.Machine(t, pki.RoleWorkstation)
	server.TLS = own.MutualServer()
	server.StartTLS()
	defer server.Close()

	put := func(tenant rings.ID, role rings.Code) (int, wire.Rejection) {
		site.Tenant = tenant
		var credentials *pki.Credentials
		credentials, station.Edge = site.Machine(t, role)
		upload := station.Seal([]byte("content"))
		request := Must(http.NewRequestWithContext(t.Context(), http.MethodPut, server.URL+wire.UploadPath+upload.Manifest.Capture.ID.String(), upload.Body))
		request.Header.Set(wire.ManifestHeader, base64.StdEncoding.EncodeToString(Must(json.Marshal(upload.Manifest))))
		response, err := (&http.Transport{TLSClientConfig: credentials.Client(), DisableKeepAlives: true}).RoundTrip(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		var rejection wire.Rejection
		Must(0, json.NewDecoder(response.Body).Decode(&rejection))
		return response.StatusCode, rejection
	}
	if status, answer := put(rings.NewID(), pki.RoleEdge); status != http.StatusForbidden || answer.Code != "cross_tenant" {
		t.Errorf("another tenant: %d %v", status, answer)
	}
	if status, answer := put(station.Site.Tenant, pki.RoleCloud); status != http.StatusForbidden || answer.Code != "not_an_edge" {
		t.Errorf("the cloud: %d %v", status, answer)
	}
	if status, _ := put(station.Site.Tenant, pki.RoleEdge); status != http.StatusOK || station.Stored(rings.Local) != 1 {
		t.Errorf("its own edge: %d", status)
	}
	if got := station.Audit(); !slices.Equal(got, []string{"move refused cross_tenant", "capture allowed", "transfer allowed", "patient_created allowed"}) {
		t.Errorf("audited %q", got)
	}
}
