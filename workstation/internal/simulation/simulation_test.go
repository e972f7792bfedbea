package simulation

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/backup"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/journal"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

var (
	faultsWanted = flag.Int("faults", 150, "how many faults the simulation makes")
	firstSeed    = flag.Uint64("seed", 1, "the seed of its first clinic")
)

const (
	archiveName     = "archive"
	faultsPerClinic = 25
	patientsAtFirst = 6
)

// A world is one clinic, its model, and all that is outside the machine.
type world struct {
	model
	saboteur    saboteur
	ring2IsAway atomic.Bool
	random      *rand.Rand
	dir         string
	// clock is what the machine's clock reads at its next start.
	clock time.Time

	source   audit.Source
	edge     pki.Identity
	admin    policy.Actor
	accounts []rings.ID
	roots    *keyring.Keyring
	index    rings.Key
	secret   wire.IntakeSecret
	signer   *audit.Signer
	rules    *gate.Rules
	scans    int

	// unfinished is the chore that the last life died in, and isNewMachine says that the last one was lost.
	unfinished   *chore
	isNewMachine bool
	// befalls is what happens before the next life.
	befalls string
	orphans map[rings.ID]bool
	story   []string
	faults  map[string]int
	failing sync.Mutex
	broken  []string
	plant
}

// A plant is a fault of the product's that the model has to catch.
type plant struct {
	afterRestore func(*world)
	mayDelete    func(rings.Ref) bool
	afterChore   func(*world, *station)
}

func newWorld(t *testing.T, seed uint64, faults map[string]int) *world {
	tenant, index := rings.NewID(), rings.NewKey()
	return &world{
		model: model{notes: map[rings.ID]ring2doc.Notice{}}, random: rand.New(rand.NewPCG(seed, 0)), dir: t.TempDir(), faults: faults, orphans: map[rings.ID]bool{},
		clock: time.Date(2040, 1, 1, 0, 0, 0, 0, time.UTC), source: audit.Source{Tenant: tenant, Device: rings.NewID()},
		edge: pki.Identity{Tenant: tenant, Role: pki.RoleEdge, ID: rings.NewID()}, admin: policy.Actor{Kind: policy.ActorUser, ID: rings.NewID()},
		roots: keyring.Generate(keyring.Root{Tenant: tenant, Ring: rings.Local}, keyring.Root{Tenant: tenant, Ring: rings.Features}, keyring.AuditRoot(tenant)),
		index: index, secret: Must(wire.NewIntakeSecret(rings.NewKey())), signer: Must(audit.NewSigner(tenant, index)), rules: Must(gate.Config{}.Load()),
	}
}

func (w *world) found(ctx context.Context, s *station) {
	for _, use := range []rings.Code{consent.Research, consent.CloudStorage} {
		Must(s.Consent.Publish(ctx, w.admin, use, wire.ConsentWording{Locale: "en", Body: "I agree to " + string(use)}))
	}
	terms := officetest.Terms(policy.ScopeArchive)
	terms.From, terms.Until = time.Unix(0, 0), time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)
	Must(s.Destinations.Add(ctx, w.admin, archiveName, terms))
	for number := 1; number <= patientsAtFirst; number++ {
		patient := Must(s.Patients.Match(ctx, patients.InHeader(synthetic.CT.Image(number, 0))))
		w.people = append(w.people, &person{numbers: []int{number}, ids: []rings.ID{patient.ID}, pseudonyms: []rings.ID{patient.Pseudonym}, said: map[rings.Code]rings.Code{}})
		order := wire.AccountOrder{Kind: wire.AccountPerson, Login: fmt.Sprint("clinician", number), AccountRights: wire.AccountRights{Role: wire.RoleClinician}}
		w.accounts = append(w.accounts, Must(s.access.Create(ctx, w.admin, order, nil)).Account)
	}
	Must(0, s.settle(ctx))
	Must(0, w.backUp(ctx, s))
	Must(w.site().Take(ctx, backup.Place{Folder: w.path("by-hand")}, backup.Place{}))
}

func (w *world) tell(format string, values ...any) {
	w.story = append(w.story, fmt.Sprintf(format, values...))
}

func (w *world) count(kind string) {
	w.faults[kind]++
	w.tell("FAULT: %s", kind)
}

// conclude finds out what became of a chore that failed. One that cannot tell is repeated.
func (w *world) conclude(ctx context.Context, s *station, t chore) {
	switch {
	case t.isDone == nil:
		if err := t.do(ctx, s); err != nil {
			w.fail("%s fails without a fault: %v", t.name, err)
			return
		}
	case !t.isDone(ctx, s):
		return
	case t.refusal != nil:
		w.fail("forbidden: %s went past a hold", t.name)
	}
	if t.note != nil {
		t.note()
	}
}

func (w *world) settleAndCheck(ctx context.Context, s *station) {
	w.unsure = nil
	if err := s.settle(ctx); err != nil {
		w.fail("the workstation does not recover: %v", err)
	} else if w.check(ctx, s); w.afterChore != nil {
		w.afterChore(w, s)
	}
}

// work does one chore and what follows from it, with a fault at some step or without. It reports whether the workstation is still alive.
func (w *world) work(ctx context.Context, s *station, fault string) bool {
	t := w.nextChore()
	if w.tell("%s", t.name); fault != "" {
		w.saboteur.arm(fault, 1+w.random.IntN(map[bool]int{true: 6, false: 30}[fault == tornWrite]))
	}
	err := t.do(ctx, s)
	switch {
	case err == nil && t.refusal != nil:
		w.fail("forbidden: %s went past a hold", t.name)
	case err == nil && t.note != nil:
		t.note()
	case t.refusal != nil && errors.Is(err, t.refusal):
		err = nil
	}
	later := err
	if err == nil {
		w.unsure, later = nil, s.settle(ctx)
	}
	struck, dead := w.saboteur.struck, w.saboteur.dead
	if !struck && later != nil {
		w.fail("%s fails without a fault: %v", t.name, later)
	}
	if struck {
		w.count(fault)
	}
	if dead {
		if err != nil {
			w.unfinished = &t
		}
		return false
	}
	if w.saboteur.arm("", 0); err != nil && struck {
		w.conclude(ctx, s, t)
	}
	if struck {
		w.settleAndCheck(ctx, s)
	}
	return true
}

// live runs the workstation from a start to its end, by a clock of its own.
func (w *world) live(t *testing.T) {
	time.Sleep(time.Until(w.clock))
	defer func() { w.clock = time.Now().Add(time.Minute) }()
	ctx := t.Context()
	// Ring 2 may be away at a start, and a start may be killed too.
	w.ring2IsAway.Store(len(w.people) > 0 && w.random.IntN(6) == 0)
	if w.saboteur.arm("", 0); len(w.people) > 0 && w.random.IntN(8) == 0 {
		w.saboteur.arm(kill, 1+w.random.IntN(12))
	}
	s, err := w.start(ctx)
	if err == nil {
		defer func() { Must(0, s.state.Close()) }()
	}
	if w.saboteur.struck {
		w.count("kill during a start")
		return
	}
	if w.saboteur.arm("", 0); err != nil {
		w.fail("the workstation does not start: %v", err)
		return
	}
	if len(w.people) == 0 {
		w.found(ctx, s)
	}
	if w.ring2IsAway.Load() {
		w.count("start without Ring 2")
		if _, err := s.Retention.Apply(ctx, w.admin, wire.RetentionOrder{}); !errors.Is(err, catalog.ErrShut) {
			w.fail("forbidden: the gates are open though Ring 2 cannot be asked")
		}
		w.ring2IsAway.Store(false)
	}
	if err := s.Warden.Tend(ctx); err != nil {
		w.fail("the workstation does not recover: %v", err)
		return
	}
	if w.isNewMachine {
		w.forgetTheLastMinutes(ctx, s)
	}
	if w.unfinished != nil {
		w.conclude(ctx, s, *w.unfinished)
	}
	w.unfinished = nil
	w.settleAndCheck(ctx, s)
	for steps := 2 + w.random.IntN(6); steps > 0 && len(w.broken) == 0; steps-- {
		time.Sleep(time.Duration(w.random.IntN(600)) * time.Second)
		if !w.work(ctx, s, []string{"", "", "", failedWrite, failedWrite, tornWrite, kill}[w.random.IntN(7)]) {
			return
		}
	}
	w.befalls = []string{"clock jump", "clock jump", "restore of the catalog", "restore of the catalog", "lost machine", ""}[w.random.IntN(6)]
}

// forgetTheLastMinutes drops from the model the captures that a lost machine may take with it.
func (w *world) forgetTheLastMinutes(ctx context.Context, s *station) {
	w.isNewMachine = false
	w.captures = slices.DeleteFunc(w.captures, func(c *capture) bool {
		row, err := s.Catalog.Capture(ctx, c.id)
		for _, object := range c.objects[min(len(c.objects), map[bool]int{true: 1}[c.backedUp]):] {
			w.orphans[object] = object != row.Object
		}
		return !c.backedUp && errors.Is(err, catalog.ErrNotFound)
	})
}

func (w *world) befall(t *testing.T) {
	kind, from := w.befalls, backup.Config{Data: backup.Place{Folder: w.path("by-hand")}}
	if w.befalls = ""; kind == "" {
		return
	}
	switch w.count(kind); kind {
	case "clock jump":
		w.clock = w.clock.Add([]time.Duration{time.Hour, 48 * time.Hour, 400 * 24 * time.Hour}[w.random.IntN(3)] * time.Duration(1-2*w.random.IntN(2)))
		return
	case "lost machine":
		Must(0, os.RemoveAll(w.path("machine")))
		// What was backed up by hand is of a history that may now part from the site's.
		Must(0, os.RemoveAll(w.path("by-hand")))
		w.isNewMachine, from = true, w.scheduled()
	default:
		if _, err := os.Stat(w.path("by-hand", "backup.json")); err != nil || w.random.IntN(2) == 0 {
			from = w.scheduled()
		}
	}
	checked, err := backup.Open(t.Context(), from.Data, from.Keys)
	if err == nil && w.random.IntN(4) == 0 {
		w.saboteur.arm(kill, 1+w.random.IntN(20))
		if _, _ = w.site().Restore(t.Context(), checked, true); w.saboteur.struck {
			w.count("kill during a restore")
		}
		w.saboteur.arm("", 0)
	}
	if err == nil {
		_, err = w.site().Restore(t.Context(), checked, true)
	}
	if err != nil {
		w.fail("the backup cannot be restored: %v", err)
	} else if w.afterRestore != nil {
		w.afterRestore(w)
	}
}

func total(faults map[string]int) (sum int) {
	for _, n := range faults {
		sum += n
	}
	return sum
}

// simulate runs clinics until it has made so many faults, and returns the first that broke the model, or nil.
func simulate(t *testing.T, wanted int, planted plant, faults map[string]int) *world {
	officetest.NewClinic(t).Scan(1, 1) // what a library sets up once must not belong to a simulated clock
	defer func() { durable.Interfere = nil }()
	for seed := *firstSeed; total(faults) < wanted; seed++ {
		w := newWorld(t, seed, faults)
		w.plant, durable.Interfere = planted, w.saboteur.step
		w.tell("the clinic of seed %d", seed)
		for until := total(faults) + faultsPerClinic; len(w.broken) == 0 && (total(faults) < until || w.saboteur.dead || w.befalls != ""); {
			w.befall(t)
			if len(w.broken) == 0 {
				synctest.Test(t, w.live)
			}
		}
		if len(w.broken) > 0 {
			return w
		}
		Must(0, os.RemoveAll(w.dir))
	}
	return nil
}

func TestNoFaultLosesACaptureOrUndoesARefusal(t *testing.T) {
	testenv.Slow(t)
	faults := map[string]int{}
	if w := simulate(t, *faultsWanted, plant{}, faults); w != nil {
		t.Fatalf("%s\nafter:\n%s", strings.Join(w.broken, "\n"), strings.Join(w.story, "\n"))
	}
	t.Logf("%d faults: %v", total(faults), faults)
}

func TestTheModelCatchesPlantedFaults(t *testing.T) {
	testenv.Slow(t)
	for caught, planted := range map[string]plant{
		// A restore after which nothing is adopted: captures are missing, an erasure misses their objects, and the backup is ahead of the site.
		"lost|erased|.*the backup in this place knows of changes": {afterRestore: (*world).dropLaterEntries},
		// An archive whose deletions do nothing.
		"erased": {mayDelete: func(rings.Ref) bool { return false }},
		// Holds that end by themselves.
		"forbidden": {afterChore: func(w *world, s *station) {
			for _, p := range w.people {
				_ = s.Retention.ReleaseHold(context.Background(), w.admin, p.hold)
			}
		}},
	} {
		w := simulate(t, 1000, planted, map[string]int{})
		if w == nil {
			t.Errorf("%s was not caught", caught)
		} else if !regexp.MustCompile("^(" + caught + ")").MatchString(w.broken[0]) {
			t.Errorf("%s was caught as %q", caught, w.broken[0])
		}
	}
}

func (w *world) dropLaterEntries() {
	ctx, site := context.Background(), w.site()
	rows := Must(site.Catalog.Visit(ctx, w.source.Tenant))
	defer rows.Close()
	entries := journal.In(site.Ledger)
	for _, position := range Must(entries.After(Must(rows.Head(ctx)).Position)) {
		Must(0, os.Remove(entries.Path(position)))
	}
}
