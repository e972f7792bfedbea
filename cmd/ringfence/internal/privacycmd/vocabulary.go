package privacycmd

import (
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/wire"
)

func vocabularyCommand() *cobra.Command {
	g := apicommand.NewCommands("vocabulary", "Import the body sites, diagnoses and medications that the clinical record may name", `  ringfence vocabulary import diagnoses.csv --of diagnosis --system ICD-10
  ringfence vocabulary list`)
	g.Add("list", "Count the terms of each kind and system", 0, func(c apicommand.Call) error {
		var all []wire.Vocabulary
		if err := c.Do(http.MethodGet, "/v1/vocabularies", nil, &all); err != nil {
			return err
		}
		t := c.Table("OF", "SYSTEM", "TERMS", "MAY GO TO RING 2")
		for _, v := range all {
			t.Row(v.Kind, v.System, v.Terms, map[bool]string{true: "yes", false: "no"}[v.Standard])
		}
		return t.Flush()
	})
	var kind, system string
	command := addImportTo(g, "terms", "code and display, and if need be system, ingredient, form and strength", func(query url.Values) (string, error) {
		query.Set("system", system)
		code, err := parseCode(kind)
		return "vocabularies/" + string(code), err
	})
	command.Flags().StringVar(&kind, "of", "", "what the terms are: `body_site`, diagnosis or medication (required)")
	command.Flags().StringVar(&system, "system", "", "the `name` of the code system, for the rows that have none")
	cli.Require(command, "of")
	return g.Command
}
