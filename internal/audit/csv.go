package audit

import (
	"encoding/csv"
	"encoding/json"
	"io"
	"iter"
	"strconv"
	"time"

	"github.com/ringfence/ringfence/rings"
)

// WriteLines writes entries as the event lines of an export, without checkpoints.
func WriteLines(w io.Writer, entries iter.Seq2[Entry, error]) error {
	lines := json.NewEncoder(w)
	for entry, err := range entries {
		if err == nil {
			err = lines.Encode(struct {
				Version int `json:"version"`
				Entry
			}{exportVersion, entry})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var columns = []string{
	"index", "id", "time", "tenant", "type", "subtype", "outcome", "reason", "actor_kind", "actor", "device",
	"target_kind", "target_ring", "target", "to_ring", "to", "destination", "patient", "represented_patient", "delegation_role", "payload",
}

// WriteCSV writes a header and a row for each entry, and for each capture of a batch. No cell can start as a formula does.
func WriteCSV(w io.Writer, entries iter.Seq2[Entry, error]) error {
	rows := csv.NewWriter(w)
	rows.UseCRLF = true
	_ = rows.Write(columns) // the error comes again below
	for entry, err := range entries {
		for event := range entry.Event.Each() {
			if err == nil {
				err = rows.Write(rowOf(entry.Index, event))
			}
		}
		if err != nil {
			return err
		}
	}
	rows.Flush()
	return rows.Error()
}

func rowOf(index int64, e Event) []string {
	return []string{
		strconv.FormatInt(index, 10), e.ID.String(), e.Time.UTC().Format(time.RFC3339Nano), e.Tenant.String(),
		string(e.Type), string(e.Subtype), string(e.Outcome), string(e.Reason), string(e.Actor.Kind), idText(e.Actor.ID), e.Device.String(),
		string(e.TargetKind), ringText(e.Target), idText(e.Target.ID), ringText(e.To), idText(e.To.ID), string(e.Destination),
		idText(e.Patient), idText(e.Represented), string(e.DelegationRole), e.Payload.text(),
	}
}

func idText(id rings.ID) string {
	if id.IsZero() {
		return ""
	}
	return id.String()
}

func ringText(ref rings.Ref) string {
	if ref.ID.IsZero() {
		return ""
	}
	return ref.Ring.String()
}

// text returns JSON, or "" for an empty payload.
func (p Payload) text() string {
	if p == (Payload{}) {
		return ""
	}
	text, _ := json.Marshal(p) // it was stored as JSON
	return string(text)
}
