package api

import (
	"testing"

	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func init() {
	equipment = append(equipment, func(t *testing.T, s *stationtest.Station, server *Server) {
		clinic := officetest.Equip(t, s, officetest.DueAtOnce(), destinations.Config{Name: "archive", Folder: t.TempDir()})
		server.Privacy, server.Keeper, server.Library = clinic.Office, clinic.Keeper, clinic.Rights.Library
	})
	for roles, routes := range map[string][]string{
		"admin": {
			"put /v1/patients/{id}/identity", "get /v1/merge-reviews", "post /v1/patients/{id}/merge", "post /v1/patients/{id}/unmerge",
			"post /v1/patients/{id}/confirm", "post /v1/imports/patients", "post /v1/imports/consents", "put /v1/consent-types/{code}",
			"post /v1/consent-types/{code}/texts", "post /v1/patients/{id}/delegations", "delete /v1/delegations/{id}",
			"post /v1/destinations/{code}/agreements", "delete /v1/agreements/{id}", "post /v1/exports", "post /v1/restores",
			"post /v1/retention/runs", "get /v1/holds", "post /v1/holds", "delete /v1/holds/{id}", "post /v1/patients/{id}/erasure", "post /v1/studies/{id}/export",
		},
		"admin patient":                   {"get /v1/patients/{id}/export"},
		"admin clinician":                 {"post /v1/patients", "post /v1/patients/search"},
		"admin clinician patient":         {"get /v1/patients/{id}", "post /v1/patients/{id}/consents"},
		"admin auditor":                   {"get /v1/destinations", "get /v1/retention", "get /v1/erasures", "get /v1/erasures/{id}", "get /v1/traces"},
		"admin auditor patient":           {"get /v1/patients/{id}/disclosures"},
		"admin clinician auditor":         {"get /v1/exports", "get /v1/studies/{id}/trace"},
		"admin clinician auditor patient": {"get /v1/consent-types", "get /v1/patients/{id}/consents", "get /v1/captures/{id}/journey"},
	} {
		for _, route := range routes {
			admit(map[string]string{route: roles})
		}
	}
}
