package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// The roles that no account in the settings can have.
const (
	// RolePatient is a patient or their guardian, signed in by a one-time code.
	RolePatient rings.Code = "patient"
	// RoleSupport has no rights but to ask for an auditor's, for a time.
	RoleSupport rings.Code = "support"
)

// The kinds of account.
const (
	AccountPerson rings.Code = "person"
	AccountClient rings.Code = "client" // a program
	AccountToken  rings.Code = "token"  // from the workstation's settings
	AccountActor  rings.Code = "actor"  // someone whom a client has acted for
)

// AccountRights are what an admin may change of an account.
type AccountRights struct {
	Role               rings.Code `json:"role" enum:"admin,clinician,auditor,researcher,support"`
	AllPatients        bool       `json:"all_patients,omitempty" doc:"A clinician sees every patient, and not only those assigned."`
	Disabled           bool       `json:"disabled,omitempty"`
	Scopes             []string   `json:"scopes,omitempty" maxItems:"64" doc:"For a client: such as patients:read."`
	PerMinute          int        `json:"requests_per_minute,omitempty" minimum:"0" maximum:"1000000" doc:"For a client. 600, if absent."`
	IngestionPerMinute int        `json:"ingestion_requests_per_minute,omitempty" minimum:"0" maximum:"1000000" doc:"For a client's uploads and reports, which count apart. As many as its other requests, if absent."`
	Addresses          []string   `json:"allowed_ip_ranges,omitzero" required:"false" maxItems:"64" doc:"For a client: the networks that it may call from. An empty list allows all, and a change without a list keeps them."`
	ProfessionalID     string     `json:"professional_id,omitempty" maxLength:"100" doc:"For a person: kept with what they write in the clinical record."`
	ProfessionalIDType string     `json:"professional_id_type,omitempty" maxLength:"100" doc:"The register that gave it."`
}

// An AccountOrder asks for a new account.
type AccountOrder struct {
	Kind  rings.Code `json:"kind" enum:"person,client"`
	Login string     `json:"login" pattern:"^[A-Za-z0-9][A-Za-z0-9._@+-]{0,99}$"`
	Name  string     `json:"name" pattern:"\\S" maxLength:"100" doc:"The person's or the program's own name."`
	AccountRights
	Subject     string   `json:"subject,omitempty" maxLength:"255" doc:"A person's subject or verified email at the OIDC provider, or a client's subject in an outside JWT."`
	Issuer      string   `json:"issuer,omitempty" maxLength:"255" doc:"For a client with a subject: the issuer of its JWT, from access.issuers."`
	Product     rings.ID `json:"product_id,omitzero" required:"false" doc:"For a client: the product whose cases it sees and writes."`
	ActorIssuer string   `json:"actor_issuer,omitempty" maxLength:"255" doc:"For a client: who signs its X-Actor-Context, which each request must then have."`
}

// An Account is a named person or program.
type Account struct {
	ID rings.ID `json:"id"`
	AccountOrder
	Invited bool          `json:"invited,omitempty" doc:"It has yet to set its password."`
	Support *SupportGrant `json:"support,omitempty"`
}

// Credentials are shown once.
type Credentials struct {
	Account    rings.ID  `json:"account"`
	Invitation string    `json:"invitation,omitempty" doc:"For a person: the code with which they set a password and TOTP."`
	Secret     string    `json:"client_secret,omitempty" doc:"For a client, whose client_id is the account."`
	Expires    time.Time `json:"expires,omitzero" required:"false" doc:"Of the invitation, or of the client's previous secret."`
}

// A Colleague is an account as any member of staff may know it.
type Colleague struct {
	ID       rings.ID   `json:"id"`
	Name     string     `json:"name"`
	Role     rings.Code `json:"role"`
	Disabled bool       `json:"disabled,omitempty"`
}

// A SupportGrant is a request for support access, and its approval.
type SupportGrant struct {
	ID         rings.ID  `json:"id"`
	Minutes    int       `json:"minutes"`
	ApprovedBy rings.ID  `json:"approved_by,omitzero" required:"false"`
	Expires    time.Time `json:"expires,omitzero" required:"false"`
}

// A Code is an invitation, a one-time code or a link's secret.
type Code struct {
	Code string `json:"code" maxLength:"200"`
}

// An Authenticator is what an invited person puts in their TOTP app.
type Authenticator struct {
	Login  string `json:"login"`
	Secret string `json:"secret"`
	URL    string `json:"url"`
	QRCode []byte `json:"qr_code" doc:"A PNG file."`
}

// An Acceptance sets an invited person's password.
type Acceptance struct {
	Code     string `json:"code" maxLength:"200"`
	Password string `json:"password" maxLength:"1024"`
	TOTP     string `json:"totp" maxLength:"16"`
}

// A SignIn is a person's login, password and TOTP, or a patient's one-time code.
type SignIn struct {
	Login    string `json:"login,omitempty" maxLength:"100"`
	Password string `json:"password,omitempty" maxLength:"1024"`
	TOTP     string `json:"totp,omitempty" maxLength:"16"`
	Code     string `json:"code,omitempty" maxLength:"200"`
	Bearer   bool   `json:"bearer,omitempty" doc:"Give a token, and set no cookie."`
}

// An Unlock opens a session that has been idle.
type Unlock struct {
	Password string `json:"password" maxLength:"1024"`
}

// A Session says who is calling.
type Session struct {
	Account     rings.ID   `json:"account"`
	Name        string     `json:"name"`
	Role        rings.Code `json:"role"`
	Method      rings.Code `json:"method"`
	Patient     rings.ID   `json:"patient,omitzero" required:"false" doc:"For a patient or a guardian: whose data they see."`
	Locked      bool       `json:"locked,omitempty"`
	IdleSeconds int        `json:"idle_seconds,omitempty" doc:"How long it may be idle before it locks."`
	Expires     time.Time  `json:"expires,omitzero" required:"false"`
	MayDownload bool       `json:"may_download"`
	OHIF        bool       `json:"ohif,omitempty" doc:"The workstation serves OHIF, at /ohif/."`
	CSRF        string     `json:"csrf,omitempty" doc:"With a cookie, send it as X-CSRF-Token in every request but GET."`
	Token       string     `json:"token,omitempty" doc:"Shown once."`

	Device    *Browser `json:"device,omitempty" doc:"The browser that it began in, with the kind and the name that it has for this person."`
	NoticeDue bool     `json:"notice_due,omitempty" doc:"They have yet to accept the privacy notice."`
}

// An AccessCodeOrder asks for a code with which a patient signs in.
type AccessCodeOrder struct {
	Delegation rings.ID `json:"delegation,omitzero" required:"false" doc:"Make it their guardian's."`
}

// An AccessCode works once.
type AccessCode struct {
	Code    string    `json:"code"`
	Expires time.Time `json:"expires"`
}

// A Care says that a clinician may see a patient.
type Care struct {
	Account rings.ID  `json:"account"`
	Name    string    `json:"name"`
	Patient rings.ID  `json:"patient"`
	Since   time.Time `json:"since"`
	Until   time.Time `json:"until,omitzero" required:"false"`
	Reason  string    `json:"reason,omitempty" doc:"Why emergency access was needed."`
}

// IsPHI implements phi.Marker.
func (Care) IsPHI() {}

// A BreakGlass says why a clinician must see someone else's patient.
type BreakGlass struct {
	Reason string `json:"reason" minLength:"10" maxLength:"500" pattern:"\\S"`
}

// IsPHI implements phi.Marker.
func (BreakGlass) IsPHI() {}
