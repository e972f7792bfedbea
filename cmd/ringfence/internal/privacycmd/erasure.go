package privacycmd

import (
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

var (
	errUnconfirmed = fault.New("unconfirmed", "an erasure cannot be undone, and takes every record merged with this one",
		"check with 'ringfence patient show', then add --yes")
	errUncertified = fault.New("erasure_unfinished", "the keys are destroyed, but a store has yet to delete its objects, so there is no certificate yet",
		"the workstation keeps trying; get the certificate later with 'ringfence erasure certificate'")
	errCertificate = fault.New("not_a_certificate", "that is a signed statement, but not an erasure certificate", "")
)

func addErase(g apicommand.Commands) {
	var order wire.ErasureOrder
	var sure bool
	command := g.Add("erase ID", "Destroy a patient's keys and data, and print the signed certificate", 1, func(c apicommand.Call) error {
		if !sure {
			return cli.Usage(errUnconfirmed)
		}
		return printCertificate(c, http.MethodPost, patientPath(c.IDs[0], "/erasure"), order)
	})
	command.Flags().BoolVar(&sure, "yes", false, "do it")
	command.Flags().BoolVar(&order.KeepRing2, "keep-ring2", false, "leave the de-identified records; they are in no later release either way")
}

func printCertificate(c apicommand.Call, method, path string, request any) error {
	var erasure wire.Erasure
	if err := c.Do(method, path, request, &erasure); err != nil {
		return err
	}
	if erasure.Certificate == "" {
		return errUncertified.About("erasure " + erasure.ID.String())
	}
	_, err := io.WriteString(c.OutOrStdout(), erasure.Certificate)
	return err
}

func erasureCommand() *cobra.Command {
	g := apicommand.NewCommands("erasure", "List erasures, and check their certificates", `  ringfence erasure certificate ID > certificate.txt
  ringfence erasure verify certificate.txt --key AUDIT_KEY`)
	g.Add("list", "List the ledger of erasures", 0, func(c apicommand.Call) error {
		var list []wire.Erasure
		if err := c.Do(http.MethodGet, "/v1/erasures", nil, &list); err != nil {
			return err
		}
		t := c.Table("ERASURE", "ORDERED (UTC)", "PATIENT", "CAPTURES", "CERTIFIED")
		for _, one := range list {
			t.Row(one.ID, one.Ordered, one.Patients[0], one.Captures, one.Certificate != "")
		}
		return t.Flush()
	})
	g.Add("certificate ID", "Print an erasure's certificate", 1, func(c apicommand.Call) error {
		return printCertificate(c, http.MethodGet, "/v1/erasures/"+c.IDs[0].String(), nil)
	})
	var key string
	verify := g.Add("verify FILE", "Check a certificate, offline, against the site's public audit key", 0, func(c apicommand.Call) error {
		signed, err := readText(c, c.Words[0], 1<<20)
		if err != nil {
			return err
		}
		text, err := audit.Open(signed, key)
		if errors.Is(err, audit.ErrKey) {
			return cli.Usage(err)
		}
		if err == nil && !strings.HasPrefix(text, wire.ErasureHeading) {
			return errCertificate
		}
		return c.Say(err, "verified:\n%s", text)
	})
	verify.Flags().StringVar(&key, "key", "", "the site's public audit `key` (required)")
	cli.Require(verify, "key")
	return g.Command
}
