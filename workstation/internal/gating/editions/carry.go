package editions

import (
	"context"
	"maps"
	"slices"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Carry copies into the draft the old edition's records that keep chooses, and with withImages their maps and pixels.
func (d *Draft) Carry(ctx context.Context, actor policy.Actor, withImages bool, keep func(record rings.ID) bool) error {
	c := carrier{Draft: d, actor: actor}
	err := d.shelf.readAll(ctx, d.old, func(content []byte) error {
		records, err := ring2doc.Records(rings.ID{}, content)
		for _, record := range records {
			if err == nil && keep(record.ID) {
				err = c.addRecord(ctx, record)
			}
		}
		if err != nil || !withImages {
			return err
		}
		_, images, err := ring2doc.Images(content)
		for _, image := range images {
			if err == nil && keep(image.Record) {
				err = c.addImage(ctx, image)
			}
		}
		return err
	})
	if err == nil {
		err = c.flushRecords(ctx)
	}
	if err != nil {
		return err
	}
	return c.flushImages(ctx)
}

// A carrier packs what it is given into as few documents as the gate would.
type carrier struct {
	*Draft
	actor policy.Actor

	records                 []ring2doc.Record
	images                  []ring2doc.PackedImage
	recordBytes, imageBytes int
}

func (c *carrier) addRecord(ctx context.Context, record ring2doc.Record) error {
	record.Series.Edition = c.Edition
	if n := len(c.records); n > 0 && (ring2doc.IsFull(n, c.recordBytes) ||
		record.Provisional != c.records[0].Provisional || !maps.Equal(record.Series.Measures, c.records[0].Series.Measures) ||
		!slices.Equal(record.Series.Notes, c.records[0].Series.Notes)) {
		if err := c.flushRecords(ctx); err != nil {
			return err
		}
	}
	c.records, c.recordBytes = append(c.records, record), c.recordBytes+record.Size()
	return nil
}

func (c *carrier) addImage(ctx context.Context, image ring2doc.PackedImage) error {
	if c.images, c.imageBytes = append(c.images, image), c.imageBytes+image.Size(); !ring2doc.IsFull(len(c.images), c.imageBytes) {
		return nil
	}
	return c.flushImages(ctx)
}

func (c *carrier) flushRecords(ctx context.Context) error {
	if len(c.records) == 0 {
		return nil
	}
	content, err := ring2doc.PackRecords(c.records)
	if c.records, c.recordBytes = nil, 0; err != nil {
		return err
	}
	return c.transfer(ctx, content)
}

func (c *carrier) flushImages(ctx context.Context) error {
	if len(c.images) == 0 {
		return nil
	}
	content, err := ring2doc.PackImages(c.patient.Pseudonym, c.Edition, c.images)
	if c.images, c.imageBytes = nil, 0; err != nil {
		return err
	}
	return c.transfer(ctx, content)
}

// transfer moves nothing outward: the content is in Ring 2 already.
func (c *carrier) transfer(ctx context.Context, content []byte) error {
	s := c.shelf
	move := policy.Move{Actor: c.actor, From: s.ref(c.old[0]), To: s.ref(c.Name()), Destination: s.Ring2.Name}
	permit, err := policy.NewGate(s.Site.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return s.Catalog.Record(ctx, s.Site.Decision(decision))
	}).Carry(ctx, move)
	if err != nil {
		return err
	}
	return c.Write(ctx, move.To, policy.Record{Content: content, Permit: permit})
}

// Remove makes an edition without some records, and deletes the documents that captures have to themselves. The caller has the series' lock.
func (s *Shelf) Remove(ctx context.Context, actor policy.Actor, patient patients.Patient, series catalog.Series, gone map[rings.ID]bool, captures []catalog.Capture) error {
	draft, err := s.Begin(ctx, patient, series)
	if err != nil {
		return err
	}
	if err := draft.Carry(ctx, actor, true, func(record rings.ID) bool { return !gone[record] }); err != nil {
		return err
	}
	return draft.Publish(ctx, captures)
}
