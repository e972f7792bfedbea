// Cloud writes studies straight into a site's Ring 2, and times the refreshes that follow. bench/site.sh runs it.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
)

// A station stands in for the site's workstation.
type station struct {
	flow.Caller
	ring2 store.Store
	// lone has it write a document for each slice, as the first release did.
	lone bool
}

func main() {
	var s station
	command := &cobra.Command{Use: "cloud SITE", Short: "Have a site's tables refreshed, and print the milliseconds that it takes", Args: cobra.ExactArgs(1)}
	fill := command.Flags().Int("fill", 0, "write so many studies, and measure nothing")
	after := command.Flags().String("after", "", "first enter in the journal a new `study`, an erasure, or a survey")
	command.Flags().BoolVar(&s.lone, "lone", false, "write a document for each slice")
	command.RunE = func(command *cobra.Command, args []string) error {
		ctx := command.Context()
		if err := s.open(args[0]); err != nil {
			return err
		}
		if *fill > 0 {
			return s.fill(ctx, *fill)
		}
		if err := s.change(ctx, *after); err != nil {
			return err
		}
		took, err := s.refresh(ctx)
		if err == nil {
			fmt.Fprintln(command.OutOrStdout(), took.Milliseconds())
		}
		return err
	}
	cli.Main(command)
}

func (s *station) open(site string) (err error) {
	own := func(name string) string { return filepath.Join(site, "workstation", name) }
	files := pki.Files{CA: own("ca.pem"), Certificate: own("cert.pem"), Key: own("key.pem")}
	if s.Credentials, s.Identity, err = files.LoadAs(pki.RoleWorkstation); err != nil {
		return err
	}
	if s.Keys, err = keyring.Open(keyring.Config{File: own("keyring.json"), PassphraseFile: own("passphrase")}); err != nil {
		return err
	}
	s.Log = safelog.Discard()
	s.ring2, err = store.OpenFolder(filepath.Join(site, "cloud", "store"))
	return err
}

func (s *station) actor() policy.Actor {
	return policy.Actor{Kind: policy.ActorSystem, ID: s.Identity.ID}
}

func (s *station) change(ctx context.Context, what string) (err error) {
	entry := ring2doc.Entry{Survey: what == "survey"}
	switch what {
	case "":
		return nil
	case "study":
		entry, err = s.writeStudy(ctx, rings.NewID(), 0)
	case "erasure":
		entry.Notes = []rings.ID{rings.NewID()}
		err = s.writeJSON(ctx, entry.Notes[0], ring2doc.Notice{
			Version: ring2doc.Version, Kind: ring2doc.KindNotice, Subject: subjectOf(0), Sequence: time.Now().UnixMicro(), Excluded: true, Purge: true,
		})
	}
	if err == nil {
		_, err = entry.Append(ctx, s.ring2, s.Identity.Tenant, 0, func(id rings.ID, e ring2doc.Entry) error { return s.writeJSON(ctx, id, e) })
	}
	return err
}

func (s *station) writeJSON(ctx context.Context, id rings.ID, document any) error {
	content, err := json.Marshal(document)
	if err != nil {
		return err
	}
	return s.write(ctx, id, content)
}

// refresh gives the order that the workstation gives.
func (s *station) refresh(ctx context.Context) (time.Duration, error) {
	temporal, err := flow.Dial(flow.Config{Address: os.Getenv("RINGFENCE_WORKSTATION_TEMPORAL_LISTEN")}, s.Caller)
	if err != nil {
		return 0, err
	}
	defer temporal.Close()
	order := wire.ReleaseOrder{Actor: s.actor(), Workstation: s.Identity.ID, Journaled: true}
	started := time.Now()
	err = flow.Execute(ctx, temporal, wire.CloudQueue(s.Identity.Tenant), wire.TablesWorkflow, rings.NewID().String(), order, nil)
	return time.Since(started), err
}
