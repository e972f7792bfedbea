package policy

import (
	"context"
	"errors"
	"io"

	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
)

// Why [Gate.Summarise] stops a window of readings.
const (
	ReasonMalformedReadings rings.Code = "malformed_readings"
	ReasonNoKnownMeasure    rings.Code = "no_known_measure"
)

// sensorMeasures are all that may reach Ring 2. A sensor's own names are free
// text, and its other numbers may be a serial number, a date or a position.
var sensorMeasures = []rings.Code{
	"heart_rate", "respiratory_rate", "spo2", "perfusion_index", "systolic", "diastolic", "mean_arterial_pressure",
	"temperature", "glucose", "etco2", "ecg", "eeg", "emg", "ppg", "airflow", "pressure", "force",
	"acceleration_x", "acceleration_y", "acceleration_z", "humidity", "co2", "illuminance", "sound_level", "motion",
}

// Summarise passes a window of sensor readings from Ring 1 to Ring 2 as the
// count, least, greatest, mean and standard deviation of each known measure. No
// time, topic or series of samples goes with them. Of capture, it reads Content,
// Size, Pseudonym and Provisional.
func (g *Gate) Summarise(ctx context.Context, move Move, capture Capture) (Record, error) {
	decision, err := g.enter(ctx, move, GateDeidentify)
	if err != nil {
		return Record{}, err
	}
	if capture.Pseudonym.IsZero() {
		return Record{}, g.stop(ctx, decision, OutcomeRefused, ReasonIncompleteMove)
	}
	window, err := io.ReadAll(io.NewSectionReader(capture.Content, 0, min(capture.Size, readings.MaxWindowBytes+1)))
	if err != nil {
		return Record{}, err
	}
	summaries, err := readings.Summarise(window)
	if errors.Is(err, readings.ErrMalformed) {
		return Record{}, g.stop(ctx, decision, OutcomeRefused, ReasonMalformedReadings)
	}
	measures := map[rings.Code]float64{}
	for _, name := range sensorMeasures {
		if s, measured := summaries[string(name)]; measured {
			measures[name+"_count"], measures[name+"_min"], measures[name+"_max"] = float64(s.Count), s.Min, s.Max
			measures[name+"_mean"], measures[name+"_deviation"] = s.Mean, s.Deviation()
		}
	}
	if len(measures) == 0 {
		return Record{}, g.stop(ctx, decision, OutcomeHeld, ReasonNoKnownMeasure)
	}
	return g.clear(ctx, decision, ring2doc.Record{
		Version: ring2doc.Version, Kind: ring2doc.KindReadings, Subject: capture.Pseudonym, Provisional: capture.Provisional,
		Measures: usableMeasures(measures),
	})
}
