// Package apicommand is what the commands that call a workstation share: the flags
// that name it, the call, tables, and the report of a refusal.
package apicommand

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// Help says how a command finds the workstation.
const Help = `The workstation is named by --url and --ca-file, or by RINGFENCE_URL and
RINGFENCE_CA_FILE. The account's token is read from RINGFENCE_TOKEN.`

var (
	errUnnamed = fault.New("no_workstation", "the workstation's authority or the account's token is not given",
		"set RINGFENCE_CA_FILE to the site's ca.pem, and RINGFENCE_TOKEN to what 'ringfence login' prints or a token from access.json")
	errURL = fault.New("api_url", "the API's address is not an https URL", "give something like https://workstation.example:8443")
	errID  = fault.New("bad_id", "an id is 32 hexadecimal digits", "copy it from the list")
)

// A Workstation is where a command calls.
type Workstation struct {
	url, caFile string
	// SignedOut has calls go without a token, as signing in does.
	SignedOut bool
}

// For gives command, and those below it, the flags that name a workstation.
func For(command *cobra.Command) *Workstation {
	w := &Workstation{}
	command.PersistentFlags().StringVar(&w.url, "url", "", "the API's `address` (default https://127.0.0.1:8443)")
	command.PersistentFlags().StringVar(&w.caFile, "ca-file", "", "the site's ca.pem `file`")
	return w
}

// Group returns a command that calls a workstation, or whose subcommands do.
func Group(use, short, example string) (*cobra.Command, *Workstation) {
	command := &cobra.Command{Use: use, Short: short, Long: short + ".\n\n" + Help, Example: example}
	return command, For(command)
}

// Address returns the API's URL.
func (w *Workstation) Address() (*url.URL, error) {
	address, err := url.Parse(strings.TrimSuffix(cmp.Or(w.url, os.Getenv("RINGFENCE_URL"), "https://127.0.0.1:8443"), "/"))
	if err != nil || address.Scheme != "https" {
		return nil, cli.Usage(errURL)
	}
	return address, nil
}

// Client returns a client for many calls. Pass its errors through [Report].
func (w *Workstation) Client() (*apiclient.Client, error) {
	caFile, token := cmp.Or(w.caFile, os.Getenv("RINGFENCE_CA_FILE")), strings.TrimSpace(os.Getenv("RINGFENCE_TOKEN"))
	if w.SignedOut {
		token = ""
	}
	if caFile == "" || token == "" && !w.SignedOut {
		return nil, cli.Usage(errUnnamed)
	}
	address, err := w.Address()
	if err != nil {
		return nil, err
	}
	return apiclient.New(address.String(), caFile, token)
}

// Call sends request, if any. The answer is copied if answer is an [io.Writer],
// dropped if it is nil, and read as JSON otherwise.
func (w *Workstation) Call(command *cobra.Command, method, path string, request, answer any) error {
	client, err := w.Client()
	if err != nil {
		return err
	}
	defer client.Close()
	response, err := client.Send(command.Context(), method, path, request)
	if err != nil {
		return Report(command, err)
	}
	defer response.Body.Close()
	switch into := answer.(type) {
	case nil:
		return nil
	case io.Writer:
		_, err = io.Copy(into, response.Body)
	default:
		err = json.NewDecoder(response.Body).Decode(answer)
	}
	return fault.Wrap(err, "read the workstation's answer")
}

// Report prints a workstation's refusal in its own words. Any other error is returned as it is.
func Report(command *cobra.Command, err error) error {
	if refusal, ok := errors.AsType[*apiclient.Refusal](err); ok && refusal.Detail != "" {
		fmt.Fprintf(command.ErrOrStderr(), "ringfence: %s\nringfence: hint: %s\n", refusal.Detail, refusal.Next)
		for _, violation := range refusal.Violations {
			fmt.Fprintf(command.ErrOrStderr(), "ringfence: %s: %s\n", violation.Location, violation.Rule)
		}
		return cli.ErrReported
	}
	return err
}

// ParseID reads an id that the user typed.
func ParseID(text string) (rings.ID, error) {
	id, err := rings.ParseID(text)
	if err != nil {
		return id, cli.Usage(errID)
	}
	return id, nil
}
