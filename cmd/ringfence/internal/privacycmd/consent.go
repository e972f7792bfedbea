package privacycmd

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

func consentCommand() *cobra.Command {
	g := apicommand.NewCommands("consent", "Publish consent texts, and record patients' answers", `  ringfence consent publish cloud_storage cloud-storage.txt
  ringfence consent record PATIENT cloud_storage granted --expires 2030-12-31
  ringfence consent import consents.csv --date-order dmy`)
	g.Add("types", "List the types of consent, and the versions of their texts", 0, listTypes)
	g.Add("text TYPE VERSION", "Print one version of a text", 0, printText)
	g.Add("show PATIENT", "Show a patient's current consents, and every earlier answer", 1, showConsents)
	g.Add("end-delegation ID", "Stop a guardian or a carer answering for a patient", 1, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodDelete, "/v1/delegations/"+c.IDs[0].String(), nil, nil), "Ended.")
	})
	addDefine(g)
	addPublish(g)
	addRecord(g)
	addDelegate(g)
	addImport(g, "consents", "patient_id, type, status and date, and if need be issuer, name, birth_date,\nexpires, text_version and guardian")
	return g.Command
}

func listTypes(c apicommand.Call) error {
	var types []wire.ConsentType
	if err := c.Do(http.MethodGet, "/v1/consent-types", nil, &types); err != nil {
		return err
	}
	t := c.Table("TYPE", "NAME", "TEXTS", "RETIRED", "LEGAL BASIS")
	for _, one := range types {
		var versions []string
		for _, text := range one.Texts {
			versions = append(versions, fmt.Sprintf("%d (%s, %s)", text.Version, text.Locale, text.Published.Format(time.DateOnly)))
		}
		t.Row(one.Code, one.Name, cmp.Or(strings.Join(versions, ", "), "none yet"), one.Retired, one.LegalBasis)
	}
	return t.Flush()
}

var errNoText = fault.New("consent_text_missing", "there is no such text", "see 'ringfence consent types'")

func printText(c apicommand.Call) error {
	var types []wire.ConsentType
	err := c.Do(http.MethodGet, "/v1/consent-types", nil, &types)
	for _, one := range types {
		for _, text := range one.Texts {
			if string(one.Code) == c.Words[0] && strconv.FormatInt(text.Version, 10) == c.Words[1] {
				t := c.Table()
				for line := range strings.Lines(text.Body) {
					t.Row(strings.TrimSuffix(line, "\n"))
				}
				return t.Flush()
			}
		}
	}
	return cmp.Or[error](err, errNoText)
}

func consentRows(t apicommand.Table, states []wire.ConsentState) {
	t.Row("CONSENT", "NOW", "THROUGH")
	for _, state := range states {
		t.Row(state.Type, state.Status, lastDay(state.Expires))
	}
}

func showConsents(c apicommand.Call) error {
	var consents wire.Consents
	if err := c.Do(http.MethodGet, patientPath(c.IDs[0], "/consents"), nil, &consents); err != nil {
		return err
	}
	t := c.Table()
	consentRows(t, consents.Current)
	t.Row()
	t.Row("GIVEN (UTC)", "TYPE", "ANSWER", "TEXT", "THROUGH", "RECORD", "BY DELEGATION")
	for _, r := range consents.History {
		t.Row(r.Given, r.Type, r.Status, r.TextVersion, lastDay(r.Expires), r.ID, r.Delegation)
	}
	return t.Flush()
}

func addDefine(g apicommand.Commands) {
	var settings wire.ConsentTypeSettings
	command := g.Add("define TYPE", "Add a type of consent, or change or retire one", 0, func(c apicommand.Call) error {
		code, err := parseCode(c.Words[0])
		if err != nil {
			return err
		}
		return c.Say(c.Do(http.MethodPut, "/v1/consent-types/"+string(code), settings, nil), "Saved.")
	})
	command.Flags().StringVar(&settings.Name, "name", "", "the name that patients see (required)")
	command.Flags().StringVar(&settings.LegalBasis, "legal-basis", "", "its legal basis")
	command.Flags().BoolVar(&settings.Retired, "retired", false, "it can no longer be granted")
	cli.Require(command, "name")
}

func addPublish(g apicommand.Commands) {
	var wording wire.ConsentWording
	command := g.Add("publish TYPE FILE", "Publish the next version of a type's text; it can never be changed", 0, func(c apicommand.Call) error {
		code, err := parseCode(c.Words[0])
		if err == nil {
			wording.Body, err = readText(c, c.Words[1], wire.MaxWordingBytes)
		}
		var text wire.ConsentText
		if err == nil {
			err = c.Do(http.MethodPost, "/v1/consent-types/"+string(code)+"/texts", wording, &text)
		}
		return c.Say(err, "This is version %d of %s.", text.Version, code)
	})
	command.Flags().StringVar(&wording.Locale, "locale", "en", "the text's language")
}

var errAnswer = fault.New("unknown_status", "the answer is granted, denied or withdrawn", "")

func addRecord(g apicommand.Commands) {
	var answer wire.ConsentAnswer
	command := g.Add("record PATIENT TYPE granted|denied|withdrawn", "Record a patient's answer on one type", 1, func(c apicommand.Call) (err error) {
		if answer.Type, err = parseCode(c.Words[1]); err != nil {
			return err
		}
		answer.Status, _ = parseCode(c.Words[2])
		if !slices.Contains([]rings.Code{policy.ConsentGranted, policy.ConsentDenied, policy.ConsentWithdrawn}, answer.Status) {
			return cli.Usage(errAnswer)
		}
		if !answer.Given.IsZero() {
			answer.Given = answer.GivenOn(answer.Given)
		}
		var record wire.ConsentRecord
		err = c.Do(http.MethodPost, patientPath(c.IDs[0], "/consents"), answer, &record)
		switch effect := record.Effect; {
		case effect == nil || effect.Changed:
			return c.Say(err, "Recorded as %s.", record.ID)
		case effect.Overruled:
			return c.Say(err, "Recorded as %s, but nothing has changed: consent is still %s, by an answer with a later date.\nTo make this one hold, record it without --date.", record.ID, effect.Status)
		}
		return c.Say(err, "Recorded as %s. Nothing has changed: consent was %s already.", record.ID, record.Effect.Status)
	})
	command.Flags().Var(dateFlag{into: &answer.Given}, "date", "the day of the answer (default now)")
	command.Flags().Var(dateFlag{&answer.Expires, true}, "expires", "the last day of a granted consent")
	command.Flags().Int64Var(&answer.TextVersion, "text-version", 0, "the text that the patient saw (default the latest)")
	command.Flags().Var(apicommand.TextFlag{TextUnmarshaler: &answer.Delegation}, "delegation", "the `id` of the guardian's delegation, if they answered")
}

func addDelegate(g apicommand.Commands) {
	delegate := wire.Delegate{Role: "guardian"}
	command := g.Add("delegate PATIENT", "Let a guardian or a carer answer for a patient; their name is read from standard input", 1, func(c apicommand.Call) error {
		name, err := readText(c, "-", 1024)
		var made wire.Delegation
		if delegate.Name = strings.TrimSpace(name); err == nil {
			err = c.Do(http.MethodPost, patientPath(c.IDs[0], "/delegations"), delegate, &made)
		}
		return c.Say(err, "%s", made.ID)
	})
	command.Flags().Var(apicommand.TextFlag{TextUnmarshaler: &delegate.Role}, "role", "guardian or authorised_carer (default guardian)")
	command.Flags().Var(dateFlag{&delegate.Until, true}, "until", "their last day; any consent that they grant ends then")
}
