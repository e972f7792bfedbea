package privacycmd

import (
	"archive/zip"
	"cmp"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

func addTraceCommands(g apicommand.Commands) {
	var order wire.HandoverOrder
	flags := g.Add("copy STUDY FILE.zip", "Save a copy of a study under an FOI or repair profile, and enter it in the accounting", 1, func(c apicommand.Call) error {
		return copyStudy(c, order)
	}).Flags()
	flags.StringVar(&order.Profile, "profile", "", "foi-legal, foi-patient or internal-repair (required)")
	flags.StringVar(&order.Name, "recipient", "", "the person or body that gets the copy (required)")
	flags.StringVar(&order.Address, "address", "", "the recipient's address")
	flags.StringVar(&order.Grounds, "grounds", "", "the request, order or ticket that calls for it")
	flags.StringVar(&order.Pixels, "pixels", "auto", "the `mode` for burned-in text under an FOI profile: auto, mask or keep, as in 'ringfence deid'")
	flags.StringArrayVar(&order.Set, "set", nil, "under internal-repair, correct an attribute, as `Keyword=value`; may be repeated")

	var reason, action, target, study string
	withFilter := func(command *cobra.Command) *cobra.Command {
		command.Flags().StringVar(&reason, "reason", "", "only decisions with this reason `code`, such as HIPAA_18_EMAIL")
		command.Flags().StringVar(&action, "action", "", "only this `action`: removed, replaced, retained, shifted, hashed or masked")
		return command
	}
	withFilter(g.Add("report STUDY FILE.pdf", "Save a summary of what de-identification did to a study", 1, func(c apicommand.Call) error {
		return c.Say(save(c, c.Words[1], "/v1/studies/"+c.IDs[0].String()+"/trace?"+queryOf("reason", reason, "action", action)), "Saved.")
	}))
	var asJSON bool
	flags = withFilter(g.Add("decisions", "Search the decisions of de-identification across captures", 0, func(c apicommand.Call) error {
		return searchTraces(c, asJSON, "reason", reason, "action", action, "target", target, "study", study)
	})).Flags()
	flags.StringVar(&target, "target", "", "only decisions on the attribute with this `keyword`")
	flags.StringVar(&study, "study", "", "only the captures of the study with this `id`")
	flags.BoolVar(&asJSON, "json", false, "print a line of JSON for each trace")
}

// queryOf takes names and values in turn, and leaves out the empty ones.
func queryOf(pairs ...string) string {
	query := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			query.Set(pair[0], pair[1])
		}
	}
	return query.Encode()
}

var errCopyFlags = fault.New("bad_copy", "a copy needs --profile and --recipient", "give foi-legal, foi-patient or internal-repair, and name who gets it")

func copyStudy(c apicommand.Call, order wire.HandoverOrder) error {
	if order.Profile == "" || order.Name == "" {
		return cli.Usage(errCopyFlags)
	}
	// The workstation records the disclosure at once, so first find out that it can be saved.
	if _, err := os.Lstat(c.Words[1]); err == nil {
		return errWrite.Because(fs.ErrExist)
	}
	if err := saveAnswer(c, c.Words[1], http.MethodPost, "/v1/studies/"+c.IDs[0].String()+"/export", order); err != nil {
		return err
	}
	manifest, err := readManifest(c.Words[1])
	if err != nil {
		return fault.Wrap(err, "read the copy's manifest")
	}
	fmt.Fprintf(c.OutOrStdout(), "Captures saved: %d. The file names the patient and is not encrypted: hand it over safely, and delete your copy.\n", manifest.Copied)
	if len(manifest.LeftOut) == 0 {
		return nil
	}
	t := c.Table("LEFT OUT", "WHY", "NEXT")
	for _, out := range manifest.LeftOut {
		t.Row(out.Capture, &out.Reason, out.Reason.Next)
	}
	return cmp.Or(t.Flush(), cli.ErrReported)
}

func readManifest(path string) (manifest wire.HandoverManifest, err error) {
	files, err := zip.OpenReader(path)
	if err != nil {
		return manifest, err
	}
	defer files.Close()
	text, err := fs.ReadFile(files, "manifest.json")
	if err == nil {
		err = json.Unmarshal(text, &manifest)
	}
	return manifest, err
}

func searchTraces(c apicommand.Call, asJSON bool, filter ...string) error {
	t := c.Table()
	if !asJSON {
		t.Row("CAPTURE", "WHEN (UTC)", "PROFILE", "ACTION", "TARGET", "TIMES", "REASON", "SOURCE")
	}
	for cursor := ""; ; {
		var page wire.FoundTraces
		if err := c.Do(http.MethodGet, "/v1/traces?"+queryOf(slices.Concat(filter, []string{"limit", "500", "cursor", cursor})...), nil, &page); err != nil {
			return err
		}
		for _, trace := range page.Items {
			if asJSON {
				if err := json.NewEncoder(c.OutOrStdout()).Encode(trace); err != nil {
					return fault.Wrap(err, "print the decisions")
				}
				continue
			}
			for _, d := range trace.Decisions {
				t.Row(trace.Capture, trace.Time, trace.Profile, d.Action, d.Target, d.Count, d.Reason, d.Source)
			}
		}
		if err := t.Flush(); err != nil || page.NextCursor == "" {
			return err
		}
		cursor = page.NextCursor
	}
}
