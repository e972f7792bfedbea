package archive_test

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/rings/store/s3store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func order(t *testing.T, c *Clinic, capture catalog.Capture, destination rings.Code) {
	Must(c.Archive.Order(t.Context(), c.Admin, wire.ExportOrder{Destination: destination, Selection: wire.Selection{Captures: []rings.ID{capture.ID}}}))
}

func standing(t *testing.T, c *Clinic, capture catalog.Capture) string {
	k := Must(c.Catalog.CopiesOf(t.Context(), capture.ID))[0]
	return strings.TrimSpace(string(k.State + " " + k.Reason))
}

func TestOneCombinationOfGroundsMovesBytes(t *testing.T) {
	secure, plain := s3test.StartTLS(t), s3test.Start(t)
	type ground struct{ name, lack rings.Code }
	agreements := []ground{{"none", "no_baa"}, {"expired", "baa_expired"}, {"wrong_scope", "baa_wrong_scope"}, {"valid", ""}}
	consents := []ground{{"none", "no_consent"}, {"denied", "consent_denied"}, {"withdrawn", "consent_withdrawn"}, {"expired", "consent_expired"}, {"granted", ""}}
	encryptions := []ground{{"no_tls", "no_tls"}, {"not_sealed", "not_sealed"}, {"both", ""}}
	var places []destinations.Config
	for _, agreement := range agreements {
		places = append(places, destinations.Config{Name: agreement.name, S3: secure.Config}, destinations.Config{Name: agreement.name + "_plain", S3: plain.Config})
	}
	c := Equip(t, New(t), retention.Default(), places...)
	for _, place := range places[2:] {
		terms := Terms(policy.ScopeArchive)
		if strings.HasPrefix(string(place.Name), "expired") {
			terms.Until = time.Now().Add(-time.Second)
		} else if strings.HasPrefix(string(place.Name), "wrong_scope") {
			terms.Scopes = []rings.Code{policy.ScopeRing2}
		}
		Must(c.Destinations.Add(t.Context(), c.Admin, place.Name, terms))
	}

	var moved []string
	for n, word := range consents {
		for i, agreement := range agreements {
			for j, encryption := range encryptions {
				capture := c.Scan(n, i*len(encryptions)+j)
				if i+j == 0 {
					past := time.Now().AddDate(-1, 0, 0)
					switch word.name {
					case "expired":
						c.Answer(capture.Patient, wire.ConsentAnswer{Type: consent.CloudStorage, Status: "granted", Given: past, Expires: past.Add(time.Hour)})
					case "withdrawn":
						c.Say(capture.Patient, consent.CloudStorage, "granted")
						fallthrough
					case "denied", "granted":
						c.Say(capture.Patient, consent.CloudStorage, word.name)
					}
					c.Say(capture.Patient, consent.Care, "granted") // no other consent stands in for it
				}
				destination, name := agreement.name, c.Catalog.Ref(rings.Local, capture.Object).String()
				switch encryption.name {
				case "no_tls":
					destination += "_plain"
				case "not_sealed":
					Must(0, os.WriteFile(filepath.Join(c.Dir, name), Slice(n, 0), 0o600))
				}
				order(t, c, capture, destination)
				c.Settle()
				want := "stored"
				if lack := cmp.Or(agreement.lack, word.lack, encryption.lack); lack != "" {
					want = "waiting " + string(lack)
				} else {
					moved = append(moved, name)
				}
				if got := standing(t, c, capture); got != want {
					t.Errorf("BAA %s, consent %s, encryption %s: %s, want %s", agreement.name, word.name, encryption.name, got, want)
				}
			}
		}
	}
	if len(moved) != 1 || !slices.Equal(secure.Objects(), moved) || len(plain.Objects()) > 0 {
		t.Fatalf("the servers have %v and %v, want %v", secure.Objects(), plain.Objects(), moved)
	}
	if stored := Must(os.ReadFile(filepath.Join(secure.Dir, moved[0]))); bytes.Contains(stored, []byte(synthetic.NameMarker)) || !bytes.HasPrefix(stored, []byte("RFSEAL")) {
		t.Error("what the server has is not sealed")
	}
	var held int
	for event, err := range c.Catalog.FindEvents(t.Context(), audit.Filter{Subtype: policy.GateExport}) {
		if Must(event, err).Outcome == policy.OutcomeHeld {
			held++
		} else if event.Payload.Agreement.IsZero() || event.Payload.Consent.IsZero() || event.Patient.IsZero() || event.Actor != c.Admin {
			t.Errorf("the event lacks its grounds: %+v", event)
		}
	}
	if held != 59 {
		t.Errorf("%d refusals were audited", held)
	}
}

// interfering is a store that lets a test act at a point in an upload.
type interfering struct {
	store.Store
	afterBytes int64
	act        func()
}

type acting func()

func (a acting) Read([]byte) (int, error) {
	a()
	return 0, io.EOF
}

func (s interfering) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	return s.Store.Put(ctx, ref, size, io.MultiReader(io.LimitReader(content, s.afterBytes), acting(s.act), content))
}

func TestGroundsThatEndAfterTheDecisionStopTheUpload(t *testing.T) {
	server := s3test.StartTLS(t)
	large := Must(synthetic.Encode(synthetic.MR.Image(1, 1).SetBytes(tag.PixelData, make([]byte, 20<<20))))
	for name, afterBytes := range map[string]int64{"before the first byte": 0, "half way": 10 << 20, "after the last byte": 1 << 30} {
		for _, lack := range []rings.Code{policy.ReasonConsentWithdrawn, policy.ReasonBAAExpired} {
			c := Equip(t, New(t), DueAtOnce(), destinations.Config{Name: "archive", S3: server.Config})
			capture, agreement := c.Add(large), c.Agree("archive")
			c.Say(capture.Patient, consent.CloudStorage, "granted")
			place := &c.Destinations.Places[1]
			place.Store = interfering{place.Store, afterBytes, func() {
				if lack == policy.ReasonBAAExpired {
					Must(0, c.Destinations.End(t.Context(), c.Admin, agreement.ID))
				} else {
					c.Say(capture.Patient, consent.CloudStorage, "withdrawn")
				}
			}}
			order(t, c, capture, "archive")
			c.Settle()
			if got := standing(t, c, capture); got != "waiting "+string(lack) || len(server.Objects()) > 0 || !c.Has(c.Local, rings.Local, capture.Object) {
				t.Errorf("%s: %s, and the server has %v", name, got, server.Objects())
			}
			if events := c.Audit(); !slices.Contains(events, "export allowed") || !slices.Contains(events, "export held "+string(lack)) || slices.Contains(events, "exported allowed") {
				t.Errorf("%s: audited %q", name, events)
			}
		}
	}
}

func TestAWaitingCopySaysWhyAndMovesOnceItHasGrounds(t *testing.T) {
	c := NewClinic(t)
	capture := c.Scan(1, 1)
	order(t, c, capture, "archive")
	for _, step := range []struct {
		do   func()
		want string
	}{
		{func() {}, "waiting no_baa"},
		{func() {}, "waiting no_baa"},
		{func() { c.Agree("archive") }, "waiting no_consent"},
		{func() { c.Say(capture.Patient, consent.CloudStorage, "granted") }, "stored"},
	} {
		step.do()
		if c.Settle(); standing(t, c, capture) != step.want {
			t.Fatalf("got %s, want %s", standing(t, c, capture), step.want)
		}
	}
	var told []string
	for _, step := range Must(c.Rights.Journey(t.Context(), capture.ID)).Steps {
		told = append(told, string(step.What+" "+step.Outcome))
	}
	want := "capture allowed, transfer allowed, deidentify allowed, deidentify allowed, export_order allowed, " +
		"export held, export held, export allowed, exported allowed, local_copy_removed allowed"
	if got := strings.Join(told, ", "); got != want {
		t.Errorf("the journey is %s", got)
	}
}

func TestAnAgreementCoversOneAddressAndRegion(t *testing.T) {
	s, cfg := New(t), s3store.Config{Endpoint: "https://127.0.0.1:1", Region: "us-east-1", AccessKeyID: "a", SecretKeyFile: filepath.Join(t.TempDir(), "secret")}
	Must(0, os.WriteFile(cfg.SecretKeyFile, []byte("secret"), 0o600))
	c := Equip(t, s, DueAtOnce(), destinations.Config{Name: "archive", S3: cfg})
	patient := c.Scan(1, 1).Patient
	c.Agree("archive")
	c.Say(patient, consent.CloudStorage, "granted")
	elsewhere, otherRegion := cfg, cfg
	elsewhere.Endpoint, otherRegion.Region = "https://127.0.0.1:2", "eu-west-1"
	for want, cfg := range map[rings.Code]s3store.Config{"": cfg, "no_baa": elsewhere, "baa_wrong_region": otherRegion} {
		c := Equip(t, s, DueAtOnce(), destinations.Config{Name: "archive", S3: cfg})
		if got := Must(c.Archive.Lack(t.Context(), "archive", patient, time.Now())); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// forgetful stores a flipped bit.
type forgetful struct{ store.Store }

func (s forgetful) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	whole := Must(io.ReadAll(content))
	whole[100] ^= 1
	return s.Store.Put(ctx, ref, size, bytes.NewReader(whole))
}

func TestTheLocalCopyStaysUntilTheArchiveReadsBack(t *testing.T) {
	c := NewClinic(t)
	capture := c.Scan(1, 1)
	c.Agree("archive")
	c.Say(capture.Patient, consent.CloudStorage, "granted")
	place := &c.Destinations.Places[1]
	sound := place.Store
	place.Store = forgetful{sound}
	order(t, c, capture, "archive")
	if _, err := c.Archive.SendBatch(t.Context(), "archive"); fault.CodeOf(err) != "archive_read_back" || !c.Has(c.Local, rings.Local, capture.Object) {
		t.Fatalf("a bad archive gave %v", err)
	}
	place.Store = sound
	if c.Settle(); c.Has(c.Local, rings.Local, capture.Object) || !bytes.Equal(Must(c.Read(capture)), Slice(1, 1)) {
		t.Fatal("the capture is not read from the archive alone")
	}
	if receipt := Must(c.Accept(t.Context(), c.Seal(Slice(1, 1)))); !receipt.Duplicate {
		t.Error("the same file again was not known for the archived one")
	}
	for _, want := range []int{1, 0} {
		restored := Must(c.Archive.Restore(t.Context(), c.Admin, wire.Selection{Patient: capture.Patient}))
		if restored != want || !c.Has(c.Local, rings.Local, capture.Object) || !c.Has(sound, rings.Local, capture.Object) {
			t.Errorf("restored %d, want %d", restored, want)
		}
	}
	c.Damage(capture.Object)
	if Must(c.Archive.Restore(t.Context(), c.Admin, wire.Selection{Patient: capture.Patient})) != 1 || !bytes.Equal(Must(c.Read(capture)), Slice(1, 1)) {
		t.Error("a damaged local copy was not mended from the archive")
	}
}

func TestAnArchiveIsNeverRing1sOwnStore(t *testing.T) {
	dir := t.TempDir()
	for _, configs := range [][]destinations.Config{
		{{Name: "archive", Folder: dir + "/."}}, {{Name: "ring2_store", Folder: t.TempDir()}}, {{Folder: t.TempDir()}},
		{{Name: "a", Folder: t.TempDir()}, {Name: "a", Folder: t.TempDir()}},
	} {
		if _, err := destinations.Open(configs, objectstore.Config{Folder: dir}); fault.CodeOf(err) != "bad_setting" {
			t.Errorf("%v gave %v", configs, err)
		}
	}
}

func TestRing2WaitsForItsAgreement(t *testing.T) {
	c := NewClinic(t)
	c.Destinations.Places[0].Location = "https://127.0.0.1:1"
	held := c.Scan(1, 1)
	if held.State != catalog.StateHeld || held.Reason != policy.ReasonNoBAA || c.Stored(rings.Features) != 0 {
		t.Fatalf("without an agreement it is %s %s", held.State, held.Reason)
	}
	agreement := Must(c.Destinations.Add(t.Context(), c.Admin, destinations.Ring2, Terms(policy.ScopeRing2)))
	if c.Settle(); c.Status().Ring2 != 1 {
		t.Fatalf("with one: %+v", c.Status())
	}
	before := c.Stored(rings.Features)
	Must(0, c.Destinations.End(t.Context(), c.Admin, agreement.ID))
	if late := c.Scan(1, 2); late.Reason != policy.ReasonBAAExpired || c.Stored(rings.Features) != before {
		t.Errorf("after its end it is %s %s", late.State, late.Reason)
	}
}
