package policy

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/rings"
)

// An Observation is one row of a Ring 2 table. A subject may have many.
type Observation struct {
	// Subject is a patient's pseudonym. A row without one is left out, since it
	// cannot be shown to belong to another person than the other rows do.
	Subject  rings.ID               `json:"subject"`
	Group    rings.Code             `json:"group"`
	Measures map[rings.Code]float64 `json:"measures,omitempty"`
}

// A Table is the content of a Ring 3 release. It has no totals.
type Table struct {
	Version int     `json:"version"`
	K       int     `json:"k"`
	Groups  []Group `json:"groups"`
}

// A Group is one row of a [Table].
type Group struct {
	Name     rings.Code `json:"name"`
	Patients int        `json:"patients"`
	// Means weigh every patient alike, however many rows each has. A measure
	// that fewer than k of the patients have is left out.
	Means map[rings.Code]float64 `json:"means"`
	// Patients and Means carry noise. The true figures are within these of them. An old table has neither noise nor margins.
	PatientsMargin int                    `json:"patients_margin_of_error,omitempty"`
	MeanMargins    map[rings.Code]float64 `json:"margins_of_error,omitempty"`
}

// A Release is what the release gate cleared.
type Release struct {
	Table Table
	// Withheld names the groups that were too small. It is not part of Content.
	Withheld []rings.Code
	// Content is Table as JSON, which is what Permit covers.
	Content []byte
	Permit  Permit
}

// LeastK is the lowest k that the release gate takes. Below it, a group is a person.
const LeastK = 2

// tableVersion is still the first, whose readers pass over the margins.
const tableVersion = 1

// processSecret keys the noise for a caller who brings no secret.
var processSecret = rand.Text()

// Release is [Gate.ReleaseKeyed] under a secret that lasts as long as the process.
// The same rows then get other noise after a restart, which a recipient can average.
func (g *Gate) Release(ctx context.Context, move Move, rows []Observation, k int) (Release, error) {
	return g.ReleaseKeyed(ctx, move, rows, k, processSecret)
}

// ReleaseKeyed passes a table from Ring 2 to Ring 3 as one row for each group of at least k patients. Each figure has
// noise that is keyed by secret and by its patients and values, so keep one secret for all of a tenant's releases.
// Every withheld group is audited. If no group qualifies, the error is a [Refusal] for
// [ReasonNoGroupQualifies], and Withheld is still set.
func (g *Gate) ReleaseKeyed(ctx context.Context, move Move, rows []Observation, k int, secret string) (Release, error) {
	decision, err := g.enter(ctx, move, GateRelease)
	if err != nil {
		return Release{}, err
	}
	if secret == "" {
		secret = processSecret
	}
	if k < LeastK {
		return Release{}, g.stop(ctx, decision, OutcomeRefused, ReasonThresholdTooLow)
	}
	release := Release{Table: Table{Version: tableVersion, K: k}}
	groups := groupBySubject(rows)
	key, columns := noise.NewKey(secret), distinctMeans(groups)
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		if subjects := groups[name]; len(subjects) >= k {
			release.Table.Groups = append(release.Table.Groups, describeGroup(name, subjects, k, key, columns))
			continue
		}
		release.Withheld = append(release.Withheld, name)
		decision.Outcome, decision.Reason = OutcomeRefused, ReasonGroupTooSmall
		if err := g.record(ctx, decision); err != nil {
			return Release{}, err
		}
	}
	if len(release.Table.Groups) == 0 {
		return release, g.stop(ctx, decision, OutcomeRefused, ReasonNoGroupQualifies)
	}
	if release.Content, err = json.MarshalIndent(release.Table, "", "  "); err != nil {
		return Release{}, err
	}
	release.Content = append(release.Content, '\n')
	if release.Permit, err = g.allow(ctx, decision, release.Content); err != nil {
		return Release{}, err
	}
	return release, nil
}

// samples lists the values of each measure.
type samples map[rings.Code][]float64

func groupBySubject(rows []Observation) map[rings.Code]map[rings.ID]samples {
	groups := map[rings.Code]map[rings.ID]samples{}
	for _, row := range rows {
		if row.Subject.IsZero() || !row.Group.Valid() {
			continue
		}
		if groups[row.Group] == nil {
			groups[row.Group] = map[rings.ID]samples{}
		}
		subjects := groups[row.Group]
		if subjects[row.Subject] == nil {
			subjects[row.Subject] = samples{}
		}
		for name, value := range usableMeasures(row.Measures) {
			subjects[row.Subject][name] = append(subjects[row.Subject][name], value)
		}
	}
	return groups
}

// distinctMeans lists, for each measure, the means that patients have in any group.
func distinctMeans(groups map[rings.Code]map[rings.ID]samples) samples {
	all := samples{}
	for _, subjects := range groups {
		for _, subject := range subjects {
			for name, values := range subject {
				all[name] = append(all[name], mean(values))
			}
		}
	}
	for name, values := range all {
		slices.Sort(values)
		all[name] = slices.Compact(values)
	}
	return all
}

func describeGroup(name rings.Code, subjects map[rings.ID]samples, k int, key noise.Key, columns samples) Group {
	var people []noise.Person
	members := map[rings.Code][]noise.Member{}
	for id, subject := range subjects {
		// Spelled as a release file's subjects are, so that the same figure gets the same noise in both.
		person := noise.PersonOf(strings.TrimLeft(id.String(), "0"))
		people = append(people, person)
		for measure, values := range subject {
			members[measure] = append(members[measure], noise.Member{Person: person, Value: mean(values)})
		}
	}
	count := key.Count(people, 1)
	group := Group{name, max(0, int(count.Value)), map[rings.Code]float64{}, int(count.Margin), map[rings.Code]float64{}}
	for measure, those := range members {
		if len(those) < k {
			continue
		}
		if figure := key.Mean(noise.NewSample(those), columns[measure]); figure.IsFinite() {
			group.Means[measure], group.MeanMargins[measure] = figure.Value, figure.Margin
		}
	}
	return group
}

func mean(values []float64) float64 {
	// Sorting fixes the order of the sum, so that the same rows give the same bytes.
	slices.Sort(values)
	var sum float64
	for _, value := range values {
		sum += value
	}
	return sum / float64(len(values))
}

// usableMeasures drops what is not a finite number under a code.
func usableMeasures(measures map[rings.Code]float64) map[rings.Code]float64 {
	usable := maps.Clone(measures)
	maps.DeleteFunc(usable, func(name rings.Code, value float64) bool {
		return !name.Valid() || math.IsNaN(value) || math.IsInf(value, 0)
	})
	return usable
}
