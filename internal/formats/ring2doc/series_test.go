package ring2doc_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/rings"
)

func recordsOf(headers ...[]byte) (records []ring2doc.Record) {
	subject := rings.NewID()
	for i, header := range headers {
		records = append(records, ring2doc.Record{
			Version: 1, Kind: ring2doc.KindRecord, Subject: subject, Provisional: true, ID: rings.NewID(), Header: header,
			Measures: map[rings.Code]float64{"noise": float64(i)}, Series: ring2doc.Series{Edition: 3, Measures: map[rings.Code]float64{"missing_slices": 2}},
		})
	}
	return records
}

func TestRecordsComeBackAsTheyWerePacked(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		shared := rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "shared")
		var headers [][]byte
		for _, own := range rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 1, 40), 1, 6).Draw(t, "own") {
			headers = append(headers, slices.Concat(shared, own, shared))
		}
		want := recordsOf(headers...)
		if got := Must(ring2doc.Records(rings.NewID(), Must(ring2doc.PackRecords(want)))); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func TestTheSharedHeaderIsStoredOnce(t *testing.T) {
	var headers [][]byte
	for i := range 100 {
		image := synthetic.CT.Image(1, i+1)
		image.Elements = image.Elements[:len(image.Elements)-1]
		headers = append(headers, Must(synthetic.Encode(image)))
	}
	if packed, apart := len(Must(ring2doc.PackRecords(recordsOf(headers...)))), len(bytes.Join(headers, nil)); packed > apart/3 {
		t.Errorf("%d bytes hold headers of %d", packed, apart)
	}
}

func TestALoneRecordAndImageReadLikeASeries(t *testing.T) {
	id, lone := rings.NewID(), recordsOf([]byte("header"))[0]
	lone.ID, lone.Series = id, ring2doc.Series{}
	if got := Must(ring2doc.Records(id, Must(json.Marshal(lone)))); !reflect.DeepEqual(got, []ring2doc.Record{lone}) {
		t.Errorf("got %+v", got)
	}
	runs := bytes.Repeat([]byte{1, 7, 0, 9}, 500)
	image := ring2doc.Image{Version: 1, Kind: "image", Record: id, Subject: lone.Subject, File: []byte("file"), Maps: map[rings.Code]ring2doc.Map{"tissue": {Columns: 80, Rows: 100, Frames: 1, Runs: runs}}}
	if packed := image.Pack().Size(); packed > len(runs)/3 {
		t.Errorf("the map takes %d bytes", packed)
	}
	for _, content := range [][]byte{Must(json.Marshal(image)), Must(ring2doc.PackImages(lone.Subject, 1, []ring2doc.PackedImage{image.Pack()}))} {
		subject, images, err := ring2doc.Images(content)
		if err != nil || len(images) != 1 || !reflect.DeepEqual(Must(images[0].Unpack(subject)), image) {
			t.Errorf("got %+v, %v", images, err)
		}
	}
}

// A cloud worker from before series must not leave them out of its tables in silence.
func TestTheFirstVersionsReaderRefusesASeries(t *testing.T) {
	content := Must(ring2doc.PackRecords(recordsOf([]byte("header"))))
	if version, kind := ring2doc.Heading(content[:100]); version != 2 || kind != "record" {
		t.Errorf("the heading is %d, %q", version, kind)
	}
	if _, err := ring2doc.Parse(content); !errors.Is(err, ring2doc.ErrFormat) {
		t.Errorf("got %v", err)
	}
}

func FuzzDocuments(f *testing.F) {
	f.Add(Must(ring2doc.PackRecords(recordsOf([]byte("one header"), []byte("two headers")))))
	image := ring2doc.Image{Record: rings.NewID(), Maps: map[rings.Code]ring2doc.Map{"tissue": {Runs: []byte{1, 2}}}}
	f.Add(Must(ring2doc.PackImages(rings.NewID(), 1, []ring2doc.PackedImage{image.Pack()})))
	f.Fuzz(func(t *testing.T, content []byte) {
		_, recordsErr := ring2doc.Records(rings.NewID(), content)
		subject, images, err := ring2doc.Images(content)
		for _, image := range images {
			_, err = image.Unpack(subject)
		}
		if err = errors.Join(err, recordsErr); err != nil && !errors.Is(err, ring2doc.ErrFormat) {
			t.Errorf("got %v", err)
		}
	})
}
