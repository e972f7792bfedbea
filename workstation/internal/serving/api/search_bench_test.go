package api

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

// madeUpName is the same for the same number. Its syllables are few, so three letters match many patients.
func madeUpName(n int) string {
	syllables := strings.Fields("os ter man berg lin da ma ja ko vic sen ro sa mü ller na ka mu ra ng uy en pa tel ski an dré wil son li ha to")
	dice := rand.New(rand.NewPCG(1, uint64(n)))
	word := func(length int) (word string) {
		for range length {
			word += syllables[dice.IntN(len(syllables))]
		}
		return strings.ToUpper(word)
	}
	return word(3+dice.IntN(2)) + "^" + word(2)
}

// addWithAStudy stores a key and sealed rows as intake would, without the matching and the file that take most of its time.
func addWithAStudy(ctx context.Context, clinic *officetest.Clinic, n int) (rings.ID, error) {
	id := rings.NewID()
	key := Must(clinic.Patients.Keys.Create(ctx, id))
	seal := func(value any, purpose string) []byte { return sealed.Encrypt(key, Must(json.Marshal(value)), purpose) }
	born := time.Date(1930, 1, 1+n*7919%33_000, 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
	identity := seal(map[string]any{"version": 1, "id": fmt.Sprint("P", n), "name": madeUpName(n), "birth_date": born}, "identity "+id.String())
	Must(0, clinic.Catalog.AddPatient(ctx, catalog.Patient{ID: id, Identity: identity}, nil))
	study := wire.StudySummary{UID: fmt.Sprint("2.25.", n), Date: "20250302", Accession: fmt.Sprint("A", n), Modalities: []string{"MR"}}
	return id, clinic.Catalog.Describe(ctx, catalog.Capture{ID: rings.NewID(), Patient: id, Received: catalog.Now()}, catalog.Description{
		Study: key.MAC([]byte(study.UID)), Summarise: func([]byte) ([]byte, error) { return seal(study, "study"), nil },
	})
}

// BenchmarkSearchAmong100000 times the routes, with their audit events, over patients who each have a study.
func BenchmarkSearchAmong100000(b *testing.B) {
	const count, writers, caredFor, searches = 100_000, 512, 1000, 200
	ctx, clinic, ids := b.Context(), officetest.NewClinic(b), make([]rings.ID, count)
	var work task.Group
	for writer := range writers {
		work.Go(func() (err error) {
			for n := writer; n < count && err == nil; n += writers {
				ids[n], err = addWithAStudy(ctx, clinic, n)
			}
			return err
		})
	}
	Must(0, work.Wait())
	// A study is listed once it has a capture.
	Must(0, clinic.Exec(`INSERT INTO series (tenant, id, patient, lookup) SELECT tenant, id, patient, lookup FROM studies;
		INSERT INTO captures (tenant, id, series, device, object, data_key, fingerprint, record, state, study)
		SELECT tenant, id, id, id, id, lookup, lookup, id, 'ring2', id FROM studies`))
	control := Must(access.Open(ctx, access.Config{}, []access.Token{{ID: rings.NewID(), Role: wire.RoleAdmin, TokenSHA256: wire.TokenHash("admin")}}, clinic.Patients, clinic.Log))
	made := Must(control.Create(ctx, clinic.Admin, wire.AccountOrder{Kind: "person", Login: "a.user", Name: "A. User", AccountRights: wire.AccountRights{Role: wire.RoleClinician}}, nil))
	code := Must(totp.GenerateCode(Must(control.OpenInvitation(made.Invitation)).Secret, time.Now()))
	Must(0, control.Accept(ctx, wire.Acceptance{Code: made.Invitation, Password: password, TOTP: code}))
	clinician := Must(control.SignIn(ctx, wire.SignIn{Login: "a.user", Password: password, TOTP: code, Bearer: true})).Token
	for _, id := range ids[:caredFor] {
		Must(0, control.Assign(ctx, clinic.Admin, made.Account, id))
	}
	handler := (&Server{Site: clinic.Site, Catalog: clinic.Catalog, Access: control, Privacy: clinic.Office, Library: clinic.Rights.Library, Log: clinic.Log}).Handler()
	search := func(b *testing.B, token, path, text string) time.Duration {
		request := httptest.NewRequestWithContext(ctx, http.MethodPost, path, bytes.NewReader(Must(json.Marshal(wire.PatientQuery{Text: text, Sort: wire.SortName}))))
		request.Header.Set("Authorization", "Bearer "+token)
		answer, started := httptest.NewRecorder(), time.Now()
		handler.ServeHTTP(answer, request)
		took := time.Since(started)
		if len(decode[struct{ Items []any }](answer).Items) == 0 {
			b.Fatal("nothing was found:", answer.Code)
		}
		return took
	}
	heap := func() float64 {
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		return float64(memory.HeapAlloc) / 1e6
	}
	const patients, worklist = "/v1/patients/directory/search", "/v1/studies/search"
	before := heap()
	first := search(b, "admin", patients, "ost")
	fmt.Printf("the first search read everyone in %.1f s, into %.0f MB\n", first.Seconds(), heap()-before)
	for _, c := range []struct{ name, token, path string }{
		{"patients", "admin", patients}, {"worklist", "admin", worklist}, {"patients-as-clinician", clinician, patients}, {"worklist-as-clinician", clinician, worklist},
	} {
		b.Run(c.name, func(b *testing.B) {
			took := make([]time.Duration, searches*b.N)
			for i := range took {
				// Three to six letters from within a family name.
				family, _, _ := strings.Cut(madeUpName(i%caredFor), "^")
				letters := []rune(strings.ToLower(family))[i%3:]
				took[i] = search(b, c.token, c.path, string(letters[:min(len(letters), 3+i%4)]))
			}
			slices.Sort(took)
			p95 := took[len(took)*95/100]
			b.ReportMetric(took[len(took)/2].Seconds()*1000, "median-ms")
			if b.ReportMetric(p95.Seconds()*1000, "p95-ms"); p95 > 100*time.Millisecond {
				b.Errorf("p95 is %v and the median %v, and the target is 100 ms", p95, took[len(took)/2])
			}
		})
	}
}
