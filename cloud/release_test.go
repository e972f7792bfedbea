package cloud

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/cloud/internal/portal"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

func groupsOf(result wire.ReleaseResult) (names []rings.Code) {
	for _, group := range result.Table.Groups {
		names = append(names, group.Name)
	}
	return names
}

func TestOnlyKnownPatientsAndKnownModalitiesCount(t *testing.T) {
	f := newFixture(t)
	f.add(3, "CT")
	f.add(3, "DOE")
	f.add(2, "MR")
	for range 5 {
		provisional := recordOf(rings.NewID(), synthetic.MR.Image(1, 1), 1)
		provisional.Provisional = true
		f.put(rings.NewID(), provisional)
	}
	f.putRaw(rings.NewID(), []byte("damaged"))
	j := f.job("")
	result := Must(j.summarise(t.Context()))
	if !slices.Equal(groupsOf(result), []rings.Code{"ct", "other"}) || !slices.Equal(result.Withheld, []rings.Code{"mr"}) {
		t.Errorf("published %v and withheld %v", groupsOf(result), result.Withheld)
	}
	if again := Must(j.summarise(t.Context())); !slices.Equal(groupsOf(again), groupsOf(result)) || f.publicObjects() != 1 {
		t.Errorf("repeated: %+v", again)
	}
	if figures := string(f.release(aggregateFile)[bundle.CSV]); strings.Contains(figures, "mr") || !strings.Contains(figures, "all,other,count") {
		t.Errorf("a release file gave\n%s", figures)
	}
}

func TestNothingIsPublishedWithoutAGroupOrAnAuditEvent(t *testing.T) {
	f := newFixture(t)
	f.add(2, "CT")
	if result := Must(f.job("").summarise(t.Context())); result.Reason != policy.ReasonNoGroupQualifies {
		t.Errorf("two patients gave %+v", result)
	}
	f.add(1, "CT")
	j := f.drafted(cohortFile)
	f.record = func(_ context.Context, _ rings.ID, event audit.Event) error {
		if event.Subtype == policy.GateRelease {
			return io.ErrClosedPipe
		}
		return nil
	}
	_, published := j.publish(t.Context())
	if _, summarised := f.job("").summarise(t.Context()); published == nil || summarised == nil || f.publicObjects() != 0 {
		t.Errorf("with the audit log away: %v, %v", published, summarised)
	}
	f.record = func(context.Context, rings.ID, audit.Event) error { return nil }
	if result := Must(j.publish(t.Context())); result.Stale || f.publicObjects() != len(bundle.Names) {
		t.Errorf("with it back: %+v", result)
	}
}

func TestASummaryAndAReleaseFileGiveTheSameNoisyFigures(t *testing.T) {
	f := newFixture(t)
	f.add(9, "CT")
	for range 2 {
		ct := Must(f.job("").summarise(t.Context())).Table.Groups[0]
		figures := string(f.release(aggregateFile)[bundle.CSV])
		if !strings.Contains(figures, fmt.Sprintf("all,ct,count,,,%d,5\n", ct.Patients)) ||
			!strings.Contains(figures, fmt.Sprintf("all,ct,mean,noise,,%v,%v\n", ct.Means["noise"], ct.MeanMargins["noise"])) {
			t.Errorf("the summary has %+v, and the release\n%s", ct, figures)
		}
		f.add(1, "CT")
	}
}

func TestACohortAnswersToASummaryFromBeforeTheLedger(t *testing.T) {
	f, old := newFixture(t), summaryTable{heading: headed(ring2doc.KindTable)}
	for _, subject := range f.add(4, "CT") {
		old.Rows = append(old.Rows, policy.Observation{Subject: subject, Group: "ct"})
	}
	f.put(rings.NewID(), old)
	f.add(1, "CT")
	if result := Must(f.job(cohortFile).draft(t.Context())); result.Reason != "overlaps_earlier_release" {
		t.Errorf("one more patient than its exact count gave %+v", result)
	}
}

func TestTheTenantsBudgetIsSpentOnPublishingAndShownToTheApprover(t *testing.T) {
	const file = "title = 'T'\nlicence = 'CC0-1.0'\nkind = 'aggregate'\nepsilon = 0.6\ncohort.table = 'studies'\ntables = [{name = 'all'}]"
	f := newFixture(t)
	f.add(4, "CT")
	f.budget = 1.5
	f.release(file)
	second, rival, d := f.drafted(file), f.drafted(file), draft{}
	if Must(0, f.read(t.Context(), second.Table.ID, kindDraft, &d)); *d.Preview.Budget != (wire.Budget{Epsilon: 0.6, Left: 0.3, Total: 1.5}) {
		t.Errorf("the approver sees %+v", d.Preview.Budget)
	}
	if f.budget = 1; !Must(second.publish(t.Context())).Stale {
		t.Error("it was published past a budget that had been lowered")
	}
	if f.budget = 1.5; Must(second.publish(t.Context())).Stale || !Must(rival.publish(t.Context())).Stale {
		t.Error("just one of two drafts should get the rest")
	}
	if result := Must(f.job(file).draft(t.Context())); result.Reason != "budget_spent" || !strings.Contains(result.Why, "0.3 of 1.5 is left") {
		t.Errorf("past the budget: %+v", result)
	}
}

func TestAReleaseFileIsHeldToTheTenantsRules(t *testing.T) {
	f := newFixture(t)
	f.add(6, "CT")
	f.release(cohortFile)
	for file, want := range map[string]rings.Code{
		"k = 2\n" + cohortFile: policy.ReasonThresholdTooLow, cohortFile: "already_published",
		strings.Replace(cohortFile, `"noise"`, `"Study"`, 1): "id_column", strings.Replace(cohortFile, "noise", "shoe", 1): "unknown_column",
		strings.Replace(cohortFile, "studies", "patients", 1):                                 "unknown_table",
		strings.NewReplacer("studies", "series", "noise", "series_id").Replace(cohortFile):    "id_column",
		strings.NewReplacer("studies", "findings", "noise", "finding_id").Replace(cohortFile): "id_column",
		strings.NewReplacer("studies", "findings", "noise", "Lesion ID").Replace(cohortFile):  "id_column",
	} {
		result := Must(f.job(file).draft(t.Context()))
		if _, audited := f.audited.Load(want); result.Reason != want || !audited || want == "unknown_column" && !strings.Contains(result.Why, "shoe") {
			t.Errorf("want %s, got %+v", want, result)
		}
	}
}

func TestTheGateWantsASecondPersonTheApprovedFilesAndTheChecker(t *testing.T) {
	for want, spoil := range map[rings.Code]func(*fixture, *job, *draft){
		policy.ReasonNoSecondPerson:  func(_ *fixture, j *job, _ *draft) { j.Approver = j.Actor },
		policy.ReasonNotApproved:     func(_ *fixture, _ *job, d *draft) { d.Files[bundle.Parquet][9]++ },
		policy.ReasonThresholdTooLow: func(f *fixture, _ *job, _ *draft) { f.k = 4 },
		policy.ReasonCheckFailed:     func(_ *fixture, _ *job, d *draft) { clear(d.Evidence.People) },
	} {
		f := newFixture(t)
		f.add(6, "CT")
		j, d := f.drafted(cohortFile), draft{}
		Must(0, f.read(t.Context(), j.Table.ID, kindDraft, &d))
		spoil(f, &j, &d)
		f.put(j.Table.ID, d)
		_, err := j.publish(t.Context())
		if refusal, ok := errors.AsType[*policy.Refusal](err); !ok || refusal.Reason != want || f.publicObjects() != 0 {
			t.Errorf("want %s, got %v", want, err)
		}
	}
}

func TestANoticeAfterTheApprovalStopsTheRelease(t *testing.T) {
	for name, notice := range map[string]func(a, b rings.ID) ring2doc.Notice{
		"withdrawal": func(a, _ rings.ID) ring2doc.Notice { return ring2doc.Notice{Subject: a, Excluded: true} },
		"merge":      func(a, b rings.ID) ring2doc.Notice { return ring2doc.Notice{Subject: a, SameAs: b} },
		"doubt":      func(a, _ rings.ID) ring2doc.Notice { return ring2doc.Notice{Subject: a, Provisional: true} },
	} {
		f := newFixture(t)
		subjects := f.add(6, "CT")
		j := f.drafted(cohortFile)
		f.notify(notice(subjects[0], subjects[1]))
		if result := Must(j.publish(t.Context())); !result.Stale || f.publicObjects() != 0 {
			t.Errorf("a %s gave %+v", name, result)
		}
		if rows := rowsOf(f.release(cohortFile)); rows != 5 && name != "merge" {
			t.Errorf("built again after a %s, it has %d rows", name, rows)
		}
	}
}

func TestAPublishedReleaseIsShownAfterItsDraftHasGone(t *testing.T) {
	f := newFixture(t)
	subjects, j := f.add(6, "CT"), f.drafted(cohortFile)
	if early := Must(j.show(t.Context())); early.Report != nil {
		t.Errorf("before it is published: %+v", early.Preview)
	}
	Must(j.publish(t.Context()))
	f.notify(ring2doc.Notice{Subject: subjects[0], Excluded: true})
	f.table(wire.TableStudies)
	shown := Must(j.show(t.Context()))
	if p := shown.Preview; Must(f.has(t.Context(), j.Table.ID)) || p.Digest != j.Digest || len(p.Sample) != 6 || p.People != 0 || !strings.Contains(string(shown.Report), "highest risk") {
		t.Errorf("got %+v", p)
	}
}

func TestOfWorkersThatPublishAtOnceOnS3OneWins(t *testing.T) {
	f := fixtureOn(t, Must(s3store.Open(s3test.Start(t).Config)))
	var jobs []job
	for range 3 {
		f.add(4-3*min(1, len(jobs)), "CT")
		jobs = append(jobs, f.drafted(cohortFile))
	}
	var workers task.Group
	results := make([]wire.ReleaseResult, len(jobs))
	for i, j := range jobs {
		workers.Go(func() (err error) {
			results[i], err = j.publish(t.Context())
			// The workflow repeats a step whose tables another worker has tidied away.
			for attempt := 1; attempt < 5 && errors.Is(err, store.ErrNotFound); attempt++ {
				results[i], err = j.publish(t.Context())
			}
			return err
		})
	}
	Must(0, workers.Wait())
	if won := slices.DeleteFunc(slices.Clone(results), func(r wire.ReleaseResult) bool { return r.Stale }); len(won) != 1 || f.publicObjects() != len(bundle.Names) {
		t.Errorf("three drafts that differ by a patient gave %+v", results)
	}
}

func TestTheCatalogServesRing3AndNothingElse(t *testing.T) {
	f := newFixture(t)
	f.add(6, "CT")
	files, summary, unpublished := f.release(aggregateFile), f.job(""), f.drafted(cohortFile)
	Must(summary.summarise(t.Context()))
	handler := (&portal.Portal{Tenant: f.self.Tenant, Ring3: f.store, Key: f.publicKey, Log: f.log}).Handler()
	call := func(method, path string) *httptest.ResponseRecorder {
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), method, path, nil))
		return answer
	}
	page := call(http.MethodGet, "/").Body.String()
	for _, part := range []string{"2 releases", "&lt;script&gt;", "Summary by modality", "mean of noise", "ringfence-release"} {
		if !strings.Contains(page, part) || strings.Contains(page, "<script") {
			t.Errorf("the page lacks %q, or has a script", part)
		}
	}
	release := "/releases/" + Must(bundle.Parse(files[bundle.Descriptor])).ID.String() + "/"
	for name, content := range files {
		if call(http.MethodGet, release+name).Body.String() != string(content) {
			t.Errorf("%s is not as it was published", name)
		}
	}
	for path, want := range map[string]int{
		"/releases/" + summary.Release.ID.String() + "/summary.json": 200, "/releases.json": 200, "/?page=2": 404, release + "summary.json": 404,
		"/releases/" + unpublished.Release.ID.String() + "/data.csv": 404, "/releases/" + unpublished.Table.ID.String() + "/datapackage.json": 404,
	} {
		if got := call(http.MethodGet, path).Code; got != want {
			t.Errorf("%s: %d", path, got)
		}
	}
	if got := call(http.MethodPut, release+bundle.CSV).Code; got != http.StatusMethodNotAllowed {
		t.Errorf("a write gave %d", got)
	}
}
