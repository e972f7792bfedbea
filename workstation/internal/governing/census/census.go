// Package census compares a workstation's catalog with its keys and its stores, and names what only one of them has.
// It decrypts no capture and changes nothing, so the workstation may be running.
package census

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/recovery"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/journal"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// A Finding is one kind of disagreement, with every id that it is about.
type Finding struct {
	// Loss says that something is gone. Otherwise it is an orphan, which the catalog does not know.
	Loss       bool
	Place      rings.Code
	What, Next string
	IDs        []rings.ID
}

// A Site is what is compared.
type Site struct {
	Patients *patients.Registry
	Ring1    store.Store
	Ring2    policy.Destination
	Archives []destinations.Place
}

type census struct {
	Site
	findings []Finding
}

func (c *census) rows() *catalog.Catalog { return c.Patients.Catalog }

func (c *census) note(f Finding, id rings.ID) {
	i := slices.IndexFunc(c.findings, func(known Finding) bool { return known.What == f.What && known.Place == f.Place })
	if i < 0 {
		i, c.findings = len(c.findings), append(c.findings, f)
	}
	c.findings[i].IDs = append(c.findings[i].IDs, id)
}

// Take returns the findings so far, even with an error.
func (s Site) Take(ctx context.Context) ([]Finding, error) {
	c := &census{Site: s}
	for _, step := range []func(context.Context) error{c.rows().Check, c.keys, c.captures, c.objects, c.ring2} {
		if err := step(ctx); err != nil {
			return c.findings, err
		}
	}
	return c.findings, nil
}

const restoreKeys = "run 'ringfenced restore --replace' with newer --keys; otherwise send the captures again"

func (c *census) keys(ctx context.Context) error {
	keyed, err := c.Patients.Keys.Patients(ctx)
	if err != nil {
		return err
	}
	for row, err := range c.rows().LivingPatients(ctx) {
		if err == nil {
			_, err = c.Patients.Patient(ctx, row.ID)
		}
		if patients.IsUnreadable(err) && !errors.Is(err, catalog.ErrErased) {
			c.note(Finding{Loss: true, Place: "keys", What: "patients whose key is missing or does not open", Next: restoreKeys}, row.ID)
		} else if err != nil && !errors.Is(err, catalog.ErrErased) {
			return err
		}
	}
	for _, id := range keyed {
		switch row, err := c.rows().Patient(ctx, id); {
		case errors.Is(err, catalog.ErrNotFound):
			c.note(Finding{Place: "keys", What: "keys of patients whom the catalog does not have", Next: "a crash leaves one now and then; many mean that the catalog has gone back in time"}, id)
		case err != nil:
			return err
		case row.Erased:
			c.note(Finding{Place: "keys", What: "keys of erased patients", Next: "start the workstation, which destroys them"}, id)
		}
	}
	return nil
}

// has reads the end of an object, which shows that it is of the right length and opens under its key.
func (c *census) has(ctx context.Context, in store.Store, capture catalog.Capture) (bool, error) {
	ref := c.rows().Ref(rings.Local, capture.Object)
	var object io.Closer
	patient, err := c.Patients.Patient(ctx, capture.Patient)
	if patients.IsUnreadable(err) {
		object, err = in.Open(ctx, ref)
	} else if err == nil {
		object, err = ring1.OpenWrapped(ctx, in, ref, patient.Key, capture.DataKey)
	}
	if err == nil {
		return true, object.Close()
	}
	if !ring1.IsLost(err) {
		return false, err
	}
	// It may have been archived, moved or erased just now.
	now, err := c.rows().Capture(ctx, capture.ID)
	if errors.Is(err, catalog.ErrNotFound) {
		return true, nil
	}
	return now.Object != capture.Object || !now.LocalSince.Equal(capture.LocalSince.Time), err
}

func (c *census) captures(ctx context.Context) error {
	for capture, err := range c.rows().AllCaptures(ctx) {
		var copies []catalog.Copy
		there := true
		if err == nil && !capture.LocalSince.IsZero() {
			there, err = c.has(ctx, c.Ring1, capture)
		}
		if err == nil {
			copies, err = c.rows().CopiesOfObject(ctx, capture.Object)
		}
		if err != nil {
			return err
		}
		if !there {
			c.note(Finding{Loss: true, Place: "ring1", What: "captures whose object is missing or damaged",
				Next: "put them back with 'ringfenced restore --objects' or from an archive with 'ringfence archive restore', or send them again"}, capture.ID)
		}
		for _, place := range c.Archives {
			if !slices.ContainsFunc(copies, func(k catalog.Copy) bool { return k.Destination == place.Name && k.State == catalog.StateStored }) {
				continue
			}
			if there, err = c.has(ctx, place.Store, capture); err != nil {
				return err
			} else if !there {
				c.note(Finding{Loss: true, Place: place.Name, What: "captures whose copy is missing or damaged", Next: "restore that store; where the workstation has the capture, retention sends it again"}, capture.ID)
			}
		}
	}
	return nil
}

func (c *census) objects(ctx context.Context) error {
	for _, place := range append([]destinations.Place{{Destination: policy.Destination{Name: "ring1", Store: c.Ring1}}}, c.Archives...) {
		var unknown []rings.ID
		for id, err := range place.Store.List(ctx, c.Patients.Site.Tenant, rings.Local) {
			if err == nil {
				_, err = c.rows().CaptureByObject(ctx, id)
			}
			if errors.Is(err, catalog.ErrNotFound) {
				unknown = append(unknown, id)
			} else if err != nil {
				return err
			}
		}
		// Asked again, since intake stores an object just before its row.
		for _, id := range unknown {
			if _, err := c.rows().CaptureByObject(ctx, id); err != nil {
				c.note(Finding{Place: place.Name, What: "objects that no capture has",
					Next: "their keys are nowhere, so they cannot be read; unless another workstation shares the store or an upload is under way, delete them"}, id)
			}
		}
	}
	return nil
}

func (c *census) ring2(ctx context.Context) error {
	survey, err := recovery.SurveyRing2(ctx, c.Patients, c.Ring2)
	mend := "make the empty file " + string(journal.Strays) + " in the data folder and start the workstation again, which mends Ring 2"
	for _, stray := range survey.Strays {
		c.note(Finding{Place: "ring2", What: "objects with records of captures that the catalog does not have", Next: mend}, stray.Document)
	}
	for _, id := range survey.Lacking {
		c.note(Finding{Loss: true, Place: "ring2", What: "captures whose record is missing", Next: mend}, id)
	}
	for _, id := range survey.Damaged {
		c.note(Finding{Loss: true, Place: "ring2", What: "objects that are damaged", Next: "delete them; then " + mend}, id)
	}
	return err
}
