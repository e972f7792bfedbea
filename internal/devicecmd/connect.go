// Package devicecmd is the commands "ringfence device" and "ringfence capture",
// which look after the edges and what they sent, through the workstation's API.
package devicecmd

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/apiclient"
	"github.com/ringfence/ringfence/internal/cli"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/rings"
)

const environment = `
The workstation is named by --url and --ca-file, or by RINGFENCE_URL and
RINGFENCE_CA_FILE. The account's token is read from RINGFENCE_TOKEN.`

var (
	errUnnamed = fault.New("no_workstation", "the workstation's authority or the account's token is not given",
		"set RINGFENCE_CA_FILE to the site's ca.pem, and RINGFENCE_TOKEN to a token from its access.json")
	errURL = fault.New("api_url", "the API's address is not an https URL", "give something like https://workstation.example:8443")
	errID  = fault.New("bad_id", "an id is 32 hexadecimal digits", "copy it from the list")
)

// A workstation is where the commands of one group call.
type workstation struct{ url, caFile string }

func group(use, short, example string) (*cobra.Command, *workstation) {
	command, w := &cobra.Command{Use: use, Short: short, Long: short + ".\n" + environment, Example: example}, &workstation{}
	command.PersistentFlags().StringVar(&w.url, "url", "", "the API's `address` (default https://127.0.0.1:8443)")
	command.PersistentFlags().StringVar(&w.caFile, "ca-file", "", "the site's ca.pem `file`")
	return command, w
}

func (w *workstation) address() string {
	return strings.TrimSuffix(cmp.Or(w.url, os.Getenv("RINGFENCE_URL"), "https://127.0.0.1:8443"), "/")
}

// call sends request, if any, and reads the answer, if it is wanted.
func (w *workstation) call(command *cobra.Command, method, path string, request, answer any) error {
	caFile, token := cmp.Or(w.caFile, os.Getenv("RINGFENCE_CA_FILE")), strings.TrimSpace(os.Getenv("RINGFENCE_TOKEN"))
	if caFile == "" || token == "" {
		return cli.Usage(errUnnamed)
	}
	if !strings.HasPrefix(w.address(), "https://") {
		return cli.Usage(errURL)
	}
	client, err := apiclient.New(w.address(), caFile, token)
	if err != nil {
		return err
	}
	defer client.Close()
	body, err := client.Do(command.Context(), method, path, request)
	if refusal, ok := errors.AsType[*apiclient.Refusal](err); ok && refusal.Detail != "" {
		fmt.Fprintf(command.ErrOrStderr(), "ringfence: %s\nringfence: hint: %s\n", refusal.Detail, refusal.Next)
		return cli.ErrReported
	}
	if err != nil || answer == nil {
		return err
	}
	return json.Unmarshal(body, answer)
}

func parseID(text string) (rings.ID, error) {
	id, err := rings.ParseID(text)
	if err != nil {
		return id, cli.Usage(errID)
	}
	return id, nil
}
