package api

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/gating/releases"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/releaseapi"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

var _ = admit(map[string]string{
	"get /v1/releases/{id}/preview": "admin auditor", "get /v1/releases/{id}/report": "admin auditor",
	"post /v1/releases/{id}/approve": "admin auditor", "post /v1/releases/{id}/reject": "admin auditor",
	"get /v1/tables/{name}": "admin researcher", "get /v1/release-columns/{name}": "admin", "post /v1/release-trials": "admin",
	"get /v1/release-options": all, "get /v1/releases/{id}/published": all, "get /v1/releases/{id}/published/report": all,
})

func init() {
	equipment = append(equipment, func(t *testing.T, s *Station, server *Server) {
		server.Publishing = releaseapi.Publishing{
			Desk: &releases.Desk{Site: s.Site, Catalog: s.Catalog, Work: task.NewBell()}, Summaries: t.Name() != "TestSummariesCanBeTurnedOff",
		}
	})
}

const sampleRelease = `title = "Ages"
licence = "CC0-1.0"
kind = "cohort"
columns = [{ name = "age", role = "quasi" }]
`

func TestOnlyASecondPersonApprovesAndOnlyWhatTheyPreviewed(t *testing.T) {
	f := newFixture(t)
	ordered := decode[wire.Release](f.call(wire.RoleAdmin, "POST /v1/releases", sampleRelease))
	if again := decode[wire.Release](f.call(wire.RoleAdmin, "POST /v1/releases", sampleRelease)); again.ID != ordered.ID || again.Title != "Ages" {
		t.Errorf("ordered twice: %+v and %+v", ordered, again)
	}
	path := "/v1/releases/" + ordered.ID.String()
	if early := f.call(wire.RoleAuditor, "POST "+path+"/approve", `{"digest":""}`); early.Code != http.StatusConflict {
		t.Errorf("before it was built: %d", early.Code)
	}
	Must(0, f.Catalog.Releases.AwaitApproval(t.Context(), Must(f.Catalog.Releases.Get(t.Context(), ordered.ID)), "seen"))
	if seen := decode[wire.Release](f.call(wire.RoleResearcher, "GET "+path, "")); seen.Title != "" || seen.Digest != "" || !seen.OrderedBy.IsZero() {
		t.Errorf("a researcher sees %+v", seen)
	}
	statuses := []int{
		f.call(wire.RoleAdmin, "POST "+path+"/approve", `{"digest":"seen"}`).Code,
		f.call(wire.RoleAuditor, "POST "+path+"/approve", `{"digest":"another"}`).Code,
		f.call(wire.RoleAuditor, "POST "+path+"/approve", `{"digest":"seen"}`).Code,
		f.call(wire.RoleAdmin, "POST "+path+"/reject", "").Code,
	}
	approved := decode[wire.Release](f.call(wire.RoleAdmin, "GET "+path, ""))
	if !slices.Equal(statuses, []int{403, 409, 200, 409}) || approved.Stage != wire.StagePublishing || approved.ApprovedBy.IsZero() {
		t.Errorf("%v, and then %+v", statuses, approved)
	}
	for _, event := range []string{"release_approve refused no_second_person", "release_approve allowed"} {
		if !slices.Contains(f.Audit(), event) {
			t.Errorf("%q is not among %q", event, f.Audit())
		}
	}
}

func TestADigestIsTakenWithOrWithoutItsPrefix(t *testing.T) {
	for digest, want := range map[string]int{"sha256:ab12": 200, "ab12": 200, "AB12": 200, "ab1": 409, "sha256:": 409, "": 409, "md5:ab12": 409} {
		f := newFixture(t)
		id := decode[wire.Release](f.call(wire.RoleAdmin, "POST /v1/releases", sampleRelease)).ID
		Must(0, f.Catalog.Releases.AwaitApproval(t.Context(), Must(f.Catalog.Releases.Get(t.Context(), id)), "sha256:ab12"))
		answer := f.call(wire.RoleAuditor, "POST /v1/releases/"+id.String()+"/approve", `{"digest":"`+digest+`"}`)
		if answer.Code != want || want == http.StatusConflict && !strings.Contains(answer.Body.String(), "the digest is not that of") {
			t.Errorf("%q gave %d %s", digest, answer.Code, answer.Body)
		}
	}
}

func TestARejectedReleaseCannotBeApproved(t *testing.T) {
	f := newFixture(t)
	path := "/v1/releases/" + decode[wire.Release](f.call(wire.RoleAdmin, "POST /v1/releases", sampleRelease)).ID.String()
	if rejected := decode[wire.Release](f.call(wire.RoleAuditor, "POST "+path+"/reject", "")); rejected.Reason.Code != "rejected" {
		t.Errorf("got %+v", rejected)
	}
	if late := f.call(wire.RoleAuditor, "POST "+path+"/approve", `{"digest":""}`); late.Code != http.StatusConflict {
		t.Errorf("approving it gave %d", late.Code)
	}
}

func TestABadReleaseFileIsRefusedAndNotRepeated(t *testing.T) {
	f := newFixture(t)
	for _, file := range []string{"DOE", "DOE = 1", `{"DOE":1}`, strings.Replace(sampleRelease, `"age", role = "quasi"`, `"DOE", role = "DOE"`, 1)} {
		if answer := f.call(wire.RoleAdmin, "POST /v1/releases", file); answer.Code != http.StatusUnprocessableEntity || strings.Contains(answer.Body.String(), "DOE") {
			t.Errorf("%q: %d %s", file, answer.Code, answer.Body)
		}
	}
	if listed := decode[[]wire.Release](f.call(wire.RoleAdmin, "GET /v1/releases", "")); len(listed) > 0 {
		t.Errorf("stored %+v", listed)
	}
}

func TestSummariesCanBeTurnedOff(t *testing.T) {
	f := newFixture(t)
	if answer := f.call(wire.RoleAdmin, "POST /v1/releases", ""); answer.Code != http.StatusForbidden || !slices.Contains(f.Audit(), "release_order refused summaries_off") {
		t.Errorf("%d, and audited %q", answer.Code, f.Audit())
	}
}

func TestARoleAloneDoesNotOpenRing2(t *testing.T) {
	f := newFixture(t)
	if answer := f.call(wire.RoleResearcher, "GET /v1/tables/studies", ""); answer.Code != http.StatusForbidden || !slices.Contains(f.Audit(), "table_read refused not_a_table_reader") {
		t.Errorf("%d, and audited %q", answer.Code, f.Audit())
	}
}
