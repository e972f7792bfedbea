package deskcmd

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/internal/prompt"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var (
	errNoSession = fault.New("no_session", "no capture session is open", "'ringfence-edge desk open' opens one")
	errChoice    = fault.New("bad_choice", "that is not a number from the list", "run it again")
	errEncoding  = fault.New("not_utf8", "what was typed is not UTF-8", "set the terminal to UTF-8")
	errFile      = fault.New("photo_file", "a photo is not a file that can be read, so none was sent", "check its path")
)

func addSessionCommands(group *cobra.Command) {
	add(group, "status", "Show the link, the backlog, the open session, its captures and any refusals", cobra.NoArgs, desk.status).
		Flags().Bool("json", false, "print it as JSON")
	add(group, "patients", "List today's patients", cobra.NoArgs, func(d desk, _ []string) error {
		var text string
		if d.flag("search") == "true" {
			text = prompt.New(d.Command).Line("Name, ID or birth date")
		}
		_, err := d.listPatients(d.OutOrStdout(), text)
		return err
	}).Flags().Bool("search", false, "ask for part of a name, an id or a birth date, and list those who match")
	open := add(group, "open", "Open a capture session, and print its id", cobra.NoArgs, desk.open)
	open.Long = `Open a capture session, and print its id. At a terminal it offers today's patients, and a search.
Otherwise it reads {"patient": {"id": ..., "name": ..., "birth_date": ...}} from standard input.`
	open.Flags().Bool("type", false, "ask for the patient's details, and list no one")
	photo := add(group, "photo FILE... --session ID", "Send photos, and print each one's id once it is safe on the edge", cobra.MinimumNArgs(1), desk.sendPhotos)
	photo.Flags().String("session", "", "the `id` that 'open' printed, so that a photo never joins the next patient; or none (required)")
	photo.Flags().String("capture-type", "", "their `type`: dermoscopic, macroscopic or other")
	photo.Flags().String("mm-per-pixel", "", "the `size` of a pixel on the skin")
	cli.Require(photo, "session")
	add(group, "close", "Close the open session", cobra.NoArgs, func(d desk, _ []string) error {
		state, err := d.state()
		if err != nil || state.Session == nil {
			return cmp.Or[error](err, errNoSession)
		}
		if err = d.call("DELETE /v1/sessions/"+state.Session.ID.String(), nil, nil); err == nil {
			d.say("Closed the session of %s.", describe(state.Session.Patient))
		}
		return err
	})
}

func describe(p wire.Patient) string {
	text := cmp.Or(strings.Trim(strings.Replace(p.Name, "^", ", ", 1), ", ^"), "no name") + ", ID " + p.ID
	if p.BirthDate != "" {
		text += ", born " + p.BirthDate
	}
	return strings.ReplaceAll(text, "^", " ")
}

func (d desk) status([]string) error {
	state, err := d.state()
	if err != nil {
		return err
	}
	if d.flag("json") == "true" {
		return json.NewEncoder(d.OutOrStdout()).Encode(state)
	}
	clock := func(moment time.Time) string { return moment.Local().Format("15:04") }
	d.say("Signed in as %s.", state.Operator.Name)
	for _, notice := range state.Notices {
		d.say("%s", notice.Text)
	}
	if s := state.Session; s != nil {
		d.say("\nSession %s is open until %s, for %s.", s.ID, clock(s.Expires), describe(s.Patient))
		if s.Scanner != "" {
			d.say("%s", s.Scanner)
		}
	} else if d.say("\nNo session is open."); len(state.Captures) > 0 {
		d.say("The last one's captures:")
	}
	for _, captures := range state.Captures {
		d.say("  %s  %-26s %s", clock(captures.Taken), captures.What, captures.Where)
	}
	for _, refused := range state.Refused {
		d.say("\nThe workstation could not use the capture of %s: %s\n  next: %s", clock(refused.Taken), refused.Reason.Why, refused.Reason.Next)
	}
	return nil
}

func (d desk) listPatients(out io.Writer, text string) ([]wire.Patient, error) {
	var found wire.DeskPatients
	if err := d.call("POST /v1/patients/search", map[string]string{"text": text}, &found); err != nil {
		return nil, err
	}
	for i, patient := range found.Patients {
		fmt.Fprintf(out, "%3d  %s\n", i+1, describe(patient))
	}
	switch {
	case found.More:
		fmt.Fprintln(d.ErrOrStderr(), "There are more. Search to narrow the list.")
	case len(found.Patients) == 0:
		fmt.Fprintln(d.ErrOrStderr(), "No patient was found.")
	}
	return found.Patients, nil
}

func (d desk) choosePatient(p *prompt.Prompter) (wire.Patient, error) {
	text := p.Line("Name, ID or birth date to search for, or nothing for today's patients")
	if p.Err != nil {
		return wire.Patient{}, p.Err
	}
	listed, err := d.listPatients(d.ErrOrStderr(), text)
	if err != nil || len(listed) == 0 {
		fmt.Fprintln(d.ErrOrStderr(), "Type the patient instead.")
		return typePatient(p)
	}
	number, err := strconv.Atoi(strings.TrimSpace(p.Line("Number in the list")))
	if err != nil || number < 1 || number > len(listed) {
		return wire.Patient{}, errChoice
	}
	return listed[number-1], nil
}

func typePatient(p *prompt.Prompter) (wire.Patient, error) {
	ask := func(question string) string { return strings.TrimSpace(p.Line(question)) }
	patient := wire.Patient{ID: ask("Patient ID"), Name: ask("Family name") + "^" + ask("Given name"), BirthDate: ask("Birth date, as YYYY-MM-DD")}
	if !utf8.ValidString(patient.ID + patient.Name) {
		return patient, errEncoding // JSON would make it another name
	}
	return patient, p.Err
}

func (d desk) open([]string) (err error) {
	var visit wire.Visit
	switch p := prompt.New(d.Command); {
	case d.flag("type") == "true":
		visit.Patient, err = typePatient(p)
	case p.AtTerminal():
		visit.Patient, err = d.choosePatient(p)
	default:
		err = wire.DecodeTyped(d.InOrStdin(), &visit)
	}
	if err != nil {
		return err
	}
	var opened struct{ ID rings.ID }
	if err = d.call("POST /v1/sessions", visit, &opened); err == nil {
		fmt.Fprintf(d.ErrOrStderr(), "Opened a session for %s.\n", describe(visit.Patient))
		d.say("%s", opened.ID)
	}
	return err
}

func (d desk) sendPhotos(paths []string) error {
	for i, path := range paths {
		if info, err := os.Stat(path); err != nil || info.IsDir() {
			return errFile.With("place among the files", int64(i+1))
		}
	}
	query := url.Values{"session": {d.flag("session")}, "capture_type": {d.flag("capture-type")}, "mm_per_pixel": {d.flag("mm-per-pixel")}}
	for i, path := range paths {
		if err := d.sendPhoto("POST /v1/photos?"+query.Encode(), path); err != nil {
			fmt.Fprintf(d.ErrOrStderr(), "Keep the files: from photo %d of %d on, none is safe yet.\n", i+1, len(paths))
			return err
		}
	}
	return nil
}

func (d desk) sendPhoto(route, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return fault.Wrap(err, "open a photo")
	}
	defer file.Close()
	var taken struct{ Captures [1]rings.ID }
	if err = d.call(route, apiclient.Body{ContentType: "application/octet-stream", Content: file}, &taken); err == nil {
		d.say("%s", taken.Captures[0])
	}
	return err
}
