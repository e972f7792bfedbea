// Package accountcmd is the commands that sign in, and that look after accounts and whose patients they see.
package accountcmd

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// Commands returns them all.
func Commands() []*cobra.Command {
	return []*cobra.Command{loginCommand(), logoutCommand(), accountCommand()}
}

func accountPath(id rings.ID, rest string) string { return "/v1/accounts/" + id.String() + rest }

func accountCommand() *cobra.Command {
	g := apicommand.NewCommands("account", "Invite people, register clients, and assign patients to clinicians", `  ringfence account add a.user --name "A. User" --role clinician
  ringfence account add ehr --client --name "Records system" --role clinician --scope patients:read,images:read
  ringfence account assign ACCOUNT PATIENT`)
	g.Add("list", "List the accounts", 0, list)
	addCreate(g)
	for use, disabled := range map[string]bool{"disable": true, "enable": false} {
		g.Add(use+" ID", strings.ToUpper(use[:1])+use[1:]+" an account, from its next request on", 1, func(c apicommand.Call) error {
			return change(c, func(rights *wire.AccountRights) { rights.Disabled = disabled })
		})
	}
	var wanted wire.AccountRights
	rightsFlags(g.Add("set ID", "Change an account's role, scopes or limit", 1, func(c apicommand.Call) error {
		return change(c, func(rights *wire.AccountRights) {
			for flag, apply := range map[string]func(){
				"role": func() { rights.Role = wanted.Role }, "all-patients": func() { rights.AllPatients = wanted.AllPatients },
				"scope": func() { rights.Scopes = wanted.Scopes }, "per-minute": func() { rights.PerMinute = wanted.PerMinute },
				"uploads-per-minute": func() { rights.IngestionPerMinute = wanted.IngestionPerMinute }, "from": func() { rights.Addresses = wanted.Addresses },
				"professional-id": func() { rights.ProfessionalID = wanted.ProfessionalID }, "register": func() { rights.ProfessionalIDType = wanted.ProfessionalIDType },
			} {
				if c.Flags().Changed(flag) {
					apply()
				}
			}
		})
	}), &wanted)
	var overlap bool
	g.Add("renew ID", "Invite a person again, or give a client a new secret; the old credentials end", 1, func(c apicommand.Call) error {
		return issue(c, accountPath(c.IDs[0], "/credentials"), map[string]bool{"overlap": overlap})
	}).Flags().BoolVar(&overlap, "overlap", false, "let a client's old secret work for one more day")
	for _, simple := range []struct{ use, short, method, path string }{
		{"sign-out ID", "End all of an account's sessions and mounts", http.MethodDelete, "/sessions"},
		{"approve-support ID", "Give a support account the auditor's rights that it has asked for", http.MethodPost, "/support"},
		{"end-support ID", "Refuse or end support access", http.MethodDelete, "/support"},
	} {
		g.Add(simple.use, simple.short, 1, func(c apicommand.Call) error {
			return c.Say(c.Do(simple.method, accountPath(c.IDs[0], simple.path), nil, nil), "Done.")
		})
	}
	for use, method := range map[string]string{"assign": http.MethodPut, "unassign": http.MethodDelete} {
		g.Add(use+" ACCOUNT PATIENT", strings.ToUpper(use[:1])+use[1:]+" a clinician's patient", 2, func(c apicommand.Call) error {
			return c.Say(c.Do(method, "/v1/patients/"+c.IDs[1].String()+"/care/"+c.IDs[0].String(), nil, nil), "Done.")
		})
	}
	var order wire.AccessCodeOrder
	g.Add("code PATIENT", "Make a code with which a patient signs in once", 1, func(c apicommand.Call) error {
		var code wire.AccessCode
		err := c.Do(http.MethodPost, "/v1/patients/"+c.IDs[0].String()+"/access-codes", order, &code)
		return c.Say(err, "%s, until %s UTC", code.Code, code.Expires.Format(time.DateTime))
	}).Flags().Var(apicommand.TextFlag{TextUnmarshaler: &order.Delegation}, "delegation", "make it for the guardian with this delegation `id`")
	return g.Command
}

func rightsFlags(command *cobra.Command, rights *wire.AccountRights) {
	flags := command.Flags()
	flags.Var(apicommand.TextFlag{TextUnmarshaler: &rights.Role}, "role", "admin, clinician, auditor, researcher or support")
	flags.BoolVar(&rights.AllPatients, "all-patients", false, "let a clinician see every patient")
	flags.StringSliceVar(&rights.Scopes, "scope", nil, "what a client may call, such as patients:read")
	flags.IntVar(&rights.PerMinute, "per-minute", 0, "a client's limit on requests (default 600)")
	flags.IntVar(&rights.IngestionPerMinute, "uploads-per-minute", 0, "a client's limit on uploads and reports (default as --per-minute)")
	flags.StringSliceVar(&rights.Addresses, "from", nil, "the `networks` that a client may call from, such as 10.1.0.0/16 (default all)")
	flags.StringVar(&rights.ProfessionalID, "professional-id", "", "a person's number, which is kept with what they write in a case")
	flags.StringVar(&rights.ProfessionalIDType, "register", "", "who gave that number")
}

func addCreate(g apicommand.Commands) {
	order := wire.AccountOrder{Kind: wire.AccountPerson}
	var isClient bool
	command := g.Add("add LOGIN", "Invite a person, or register a client", 0, func(c apicommand.Call) error {
		if order.Login = c.Words[0]; isClient {
			order.Kind = wire.AccountClient
		}
		return issue(c, "/v1/accounts", order)
	})
	rightsFlags(command, &order.AccountRights)
	flags := command.Flags()
	flags.StringVar(&order.Name, "name", "", "the person's or the program's own name (required)")
	flags.BoolVar(&isClient, "client", false, "it is a program")
	flags.StringVar(&order.Subject, "subject", "", "a person's subject or email at the OIDC provider, or a client's subject in an outside JWT")
	flags.StringVar(&order.Issuer, "issuer", "", "the issuer of that JWT")
	flags.StringVar(&order.ActorIssuer, "actor-issuer", "", "who signs the client's X-Actor-Context")
	flags.Var(apicommand.TextFlag{TextUnmarshaler: &order.Product}, "product", "the `id` of the product that the client belongs to")
	cli.Require(command, "name", "role")
}

func issue(c apicommand.Call, path string, request any) error {
	var credentials wire.Credentials
	if err := c.Do(http.MethodPost, path, request, &credentials); err != nil {
		return err
	}
	t := c.Table("account", credentials.Account)
	if credentials.Invitation != "" {
		t.Row("invitation", credentials.Invitation)
		t.Row("until (UTC)", credentials.Expires)
	}
	if credentials.Secret != "" {
		t.Row("client secret", credentials.Secret)
	}
	return t.Flush()
}

var errNoAccount = fault.New("not_found", "there is no such account", "copy its id from 'ringfence account list'")

func change(c apicommand.Call, apply func(*wire.AccountRights)) error {
	var all []wire.Account
	err := c.Do(http.MethodGet, "/v1/accounts", nil, &all)
	i := slices.IndexFunc(all, func(a wire.Account) bool { return a.ID == c.IDs[0] })
	if i < 0 {
		return cmp.Or[error](err, errNoAccount)
	}
	apply(&all[i].AccountRights)
	return c.Say(c.Do(http.MethodPut, accountPath(c.IDs[0], "/rights"), all[i].AccountRights, nil), "Done.")
}

func list(c apicommand.Call) error {
	var all []wire.Account
	if err := c.Do(http.MethodGet, "/v1/accounts", nil, &all); err != nil {
		return err
	}
	t := c.Table("ACCOUNT", "KIND", "LOGIN", "NAME", "ROLE", "NOTES")
	for _, a := range all {
		notes := a.Scopes
		for _, note := range []struct {
			applies bool
			text    string
		}{
			{a.Disabled, "disabled"}, {a.Invited, "invited"}, {a.AllPatients && a.Role == wire.RoleClinician, "all patients"},
			{a.Support != nil && a.Support.Expires.IsZero(), "asks for support access"}, {a.Support != nil && !a.Support.Expires.IsZero(), "has support access"},
		} {
			if note.applies {
				notes = append(notes, note.text)
			}
		}
		t.Row(a.ID, a.Kind, a.Login, a.Name, a.Role, strings.Join(notes, ", "))
	}
	return t.Flush()
}
