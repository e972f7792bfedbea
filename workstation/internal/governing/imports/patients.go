package imports

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
)

var (
	errTwoPeople   = fault.New("id_repeated", "an earlier row has this id with another name or birth date", "correct one of the two rows")
	errUnmatchable = fault.New("patient_unmatchable", "a name alone could never be matched with a capture", "add the patient's id or birth date")
)

// Patients matches each row as intake would.
func (i Importer) Patients(ctx context.Context, actor policy.Actor, file []byte, options Options) (wire.ImportReport, error) {
	j, registry := newJob(options), i.Book.Patients
	// Rows that could match each other are taken in the file's order, so that the result does not depend on chance.
	var chains [][]patients.Identity
	chainOf, firstWithID := map[string]int{}, map[string]patients.Identity{}
	err := j.read(file, identityColumns, [][]string{{"patient_id", "name", "family_name"}}, func(r *row) error {
		identity := r.identity()
		strong, weak := registry.MatchKeys(identity)
		if strong == "" && weak == "" && !r.failed {
			r.fail("patient_id", errUnmatchable)
		}
		if first, repeated := firstWithID[strong]; repeated && !first.Admits(identity) {
			r.fail("patient_id", errTwoPeople)
		} else if strong != "" && !repeated {
			firstWithID[strong] = identity
		}
		chain := cmp.Or(chainOf[strong], chainOf[weak])
		if chain == 0 {
			chains = append(chains, nil)
			chain = len(chains)
		}
		chainOf[strong], chainOf[weak], chainOf[""], chains[chain-1] = chain, chain, 0, append(chains[chain-1], identity)
		return nil
	})
	if err != nil {
		return j.report, err
	}
	groups := make([]func() error, len(chains))
	for n, chain := range chains {
		groups[n] = func() error {
			for at, identity := range chain {
				var outcome rings.Code
				var err error
				if j.DryRun {
					outcome, err = registry.Preview(ctx, identity, chain[:at])
				} else {
					_, outcome, err = registry.Register(ctx, actor, identity)
				}
				if err != nil {
					return err
				}
				j.count(outcome)
			}
			return nil
		}
	}
	return i.store(ctx, j, actor, "patient_import", groups)
}
