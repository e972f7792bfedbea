package sitefolder

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/pem"
	"os"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// welcomeLife leaves time to carry a new box to its scanner.
const welcomeLife = 7 * 24 * time.Hour

// A Welcome is what lets the first person and the first edge in.
type Welcome struct {
	Invitation, EnrolmentToken string
	Until                      time.Time
}

// AddWelcome adds the section [setup] to a new site's settings. It holds only the hashes of what is returned.
func (s Site) AddWelcome(login, name string) (Welcome, error) {
	certificate, err := os.ReadFile(s.CAFile())
	if err != nil {
		return Welcome{}, errCreate.Because(err)
	}
	authority, _ := pem.Decode(certificate)
	token := wire.EnrolmentToken{Authority: sha256.Sum256(authority.Bytes)}
	rand.Read(token.Secret[:])
	welcome := Welcome{rand.Text(), token.Text(), time.Now().Add(welcomeLife).UTC().Truncate(time.Second)}
	section, err := settings.Render(setupTemplate, map[string]any{
		"Admin": rings.NewID(), "Login": login, "Name": name, "Invitation": wire.TokenHash(welcome.Invitation),
		"Edge": rings.NewID(), "Enrolment": wire.TokenHash(string(token.Secret[:])), "Until": welcome.Until.Format(time.RFC3339),
	})
	if err != nil {
		return Welcome{}, err
	}
	text, err := os.ReadFile(s.Settings(pki.RoleWorkstation))
	if err == nil {
		err = durable.WriteFile(s.Settings(pki.RoleWorkstation), append(text, section...))
	}
	return welcome, fault.Wrap(err, "write the workstation's settings")
}
