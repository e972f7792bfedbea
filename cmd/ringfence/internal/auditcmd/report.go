package auditcmd

import (
	"net/http"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ringfence/ringfence/internal/client/apiclient"
)

func (w workstation) reportCommand() *cobra.Command {
	return &cobra.Command{
		Use: "report FILE", Short: "Add another system's events to the log", Args: cobra.ExactArgs(1),
		Long: `Add another system's events to the log. FILE is {"events": [...]} with up to 100, as
/v1/openapi.json describes them, and may be - for standard input.`,
		RunE: func(command *cobra.Command, args []string) error {
			file, err := open(command, args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			body := apiclient.Body{ContentType: "application/json", Content: transform.NewReader(file, unicode.BOMOverride(transform.Nop))}
			return w.Call(command, http.MethodPost, "/v1/audit/events", body, nil)
		},
	}
}
