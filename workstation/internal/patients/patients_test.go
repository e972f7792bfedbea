package patients_test

import (
	"bytes"
	"testing"

	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/workstation/internal/patients"
	"github.com/ringfence/ringfence/workstation/internal/stationtest"
)

func identity(id, issuer, name, born, study string) patients.Identity {
	return patients.Identity{ID: phi.New(id), Issuer: phi.New(issuer), Name: phi.New(name), BirthDate: phi.New(born), Study: phi.New(study)}
}

func TestMatching(t *testing.T) {
	known := identity("A-1", "", "TEST^ÉLAN", "19700102", "1.1")
	anonymous := identity("", "", "", "", "1.2")
	for name, c := range map[string]struct {
		first, second     patients.Identity
		same, provisional bool
	}{
		"spelled another way": {known, identity("a-1 ", "", "test^E\u0301lan^^=テスト", "1970.01.02", "1.3"), true, false},
		"with less filled in": {known, identity("A-1", "", "", "", ""), true, false},
		"another id":          {known, identity("A-2", "", "TEST^ÉLAN", "19700102", "1.1"), false, false},
		"another issuer":      {known, identity("A-1", "B", "TEST^ÉLAN", "19700102", "1.1"), false, false},
		"another name":        {known, identity("A-1", "", "TEST^OTHER", "19700102", "1.1"), false, true},
		"another birth date":  {known, identity("A-1", "", "TEST^ÉLAN", "19700103", "1.1"), false, true},
		"no id, one study":    {anonymous, anonymous, true, true},
		"no id, two studies":  {anonymous, identity("", "", "", "", "1.3"), false, true},
		"nothing at all":      {patients.Identity{}, patients.Identity{}, false, true},
	} {
		registry := stationtest.New(t).Patients
		first := stationtest.Must(registry.Match(t.Context(), c.first))
		second := stationtest.Must(registry.Match(t.Context(), c.second))
		stored := stationtest.Must(registry.Patient(t.Context(), second.ID))
		for part, same := range map[string]bool{
			"id": first.ID == stored.ID, "pseudonym": first.Pseudonym == stored.Pseudonym, "key": bytes.Equal(first.Key.Reveal(), stored.Key.Reveal()),
		} {
			if same != c.same {
				t.Errorf("%s: same %s = %v", name, part, same)
			}
		}
		if stored.Provisional != c.provisional {
			t.Errorf("%s: provisional = %v", name, stored.Provisional)
		}
	}
}
