package readings

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func frame(name string, values ...int16) []byte {
	head := append(binary.BigEndian.AppendUint64([]byte(framePrefix), 1_700_000_000_000_000), 0, 0, 15, 160, typeInt16, byte(len(name)))
	whole, _ := binary.Append(append(head, name...), binary.BigEndian, values)
	return whole
}

func TestBothFormsGiveTheStatisticsOfTheirSamples(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		parts := rapid.SliceOfN(rapid.SliceOfN(rapid.Int16(), 1, 20), 1, 10).Draw(t, "messages")
		window := []byte(WindowPrefix)
		for _, values := range parts {
			payload, _ := json.Marshal(map[string]any{"values": map[string]any{"ecg": values}})
			if rapid.Bool().Draw(t, "binary") {
				payload = frame("ecg", values...)
			}
			window = AppendEntry(window, time.Now(), "sensors/a", payload)
		}
		all := slices.Concat(parts...)
		var sum, squares float64
		for _, value := range all {
			sum, squares = sum+float64(value), squares+float64(value)*float64(value)
		}
		mean := sum / float64(len(all))
		summaries, err := Summarise(window)
		got := summaries["ecg"]
		if err != nil || got.Count != len(all) || got.Min != float64(slices.Min(all)) || got.Max != float64(slices.Max(all)) ||
			math.Abs(got.Mean-mean) > 1e-6 || math.Abs(got.Deviation()*got.Deviation()-(squares/float64(len(all))-mean*mean)) > 1e-3 {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestAMissedSampleIsNotAZero(t *testing.T) {
	floats := frame("spo2")
	floats[frameFixed-2] = typeFloat32
	floats, _ = binary.Append(floats, binary.BigEndian, []float32{97, float32(math.NaN())})
	for _, payload := range []string{`{"values": {"spo2": [97, null], "ecg": null}}`, "\uFEFF{\"values\":{\"spo2\":97}}\r\n\x00", string(floats)} {
		if got, err := Parse([]byte(payload)); err != nil || !slices.Equal(got.Samples["spo2"], []float64{97}) || len(got.Samples["ecg"]) > 0 {
			t.Errorf("%q gave %v, %v", payload, got.Samples, err)
		}
	}
}

func TestTheUsualSpellingsOfATimeAgree(t *testing.T) {
	for _, text := range []string{"2030-01-31T09:30:00Z", "2030-01-31 10:30:00+01:00", "2030-01-31T04:30:00.000-0500"} {
		got, err := Parse([]byte(`{"time": "` + text + `", "values": {"a": 1}}`))
		if err != nil || !got.Time.Equal(time.Date(2030, 1, 31, 9, 30, 0, 0, time.UTC)) {
			t.Errorf("%s gave %v, %v", text, got.Time, err)
		}
	}
}

func TestWhatIsAmbiguousIsRefused(t *testing.T) {
	for _, payload := range []string{
		"", "72", `{"heart_rate": 72}`, `{"values": {"a": "1,5"}}`, `{"values": {"a": 1e999}}`, `{"time": "01/02/2025", "values": {"a": 1}}`,
		`{"time": "2030-01-31T09:30:00", "values": {"a": 1}}`, string(frame("ecg")), string(frame("", 1)), string(frame("ecg", 1, 2)[:frameFixed+6]),
	} {
		if _, err := Parse([]byte(payload)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%q gave %v", payload, err)
		}
	}
}

func FuzzSummarise(f *testing.F) {
	for _, payload := range [][]byte{frame("ecg", 1, -2), []byte(`{"time":"2025-01-02T03:04:05Z","values":{"a":[1,null],"b":2}}`)} {
		f.Add(AppendEntry([]byte(WindowPrefix), time.Unix(1, 0), "t", payload))
	}
	f.Fuzz(func(t *testing.T, window []byte) {
		summaries, err := Summarise(window)
		if err != nil && !errors.Is(err, ErrMalformed) {
			t.Fatal(err)
		}
		runs, runsErr := Runs(window)
		if !errors.Is(runsErr, err) || err == nil && len(runs) != len(summaries) {
			t.Errorf("%d measures have runs and %d a summary: %v", len(runs), len(summaries), runsErr)
		}
		for _, summary := range summaries {
			if summary.Count < 1 || summary.Count > len(window) || !(summary.Min <= summary.Max) {
				t.Errorf("%+v", summary)
			}
		}
	})
}
