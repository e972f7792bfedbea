package ring2doc

import (
	"encoding/json"

	"github.com/klauspost/compress/zstd"

	"github.com/ringfence/ringfence/rings"
)

// SeriesVersion is that of the documents that hold many captures of one series. They keep
// the kinds of the first version, so that an older cloud worker stops at one rather than pass it over.
const SeriesVersion = 2

// MaxHeaderBytes bounds what a cloud worker has to hold in memory for one header.
const MaxHeaderBytes = 32 << 20

// IsFull reports whether a series' document with so many captures, of that size together, takes no more.
func IsFull(captures, size int) bool { return captures >= 256 || size >= 4<<20 }

// Size returns about how many bytes the record takes.
func (r Record) Size() int {
	const measureBytes = 64
	size := len(r.Header) + measureBytes*len(r.Measures)
	for _, embedding := range r.Embeddings {
		size += 4 * len(embedding)
	}
	return size
}

// A Series is what all the records of one document have in common, beside their subject.
type Series struct {
	// Edition counts the times that the series was written. While one edition replaces another,
	// a record can be in both, and that of the higher edition holds. A lone record's is 0.
	Edition int `json:"edition"`
	// Measures are of the whole series, whichever part of it the document holds.
	Measures map[rings.Code]float64 `json:"measures,omitempty"`
	Notes    []rings.Code           `json:"notes,omitempty"`
}

type seriesRecords struct {
	Version     int        `json:"version"`
	Kind        rings.Code `json:"kind"`
	Subject     rings.ID   `json:"subject"`
	Provisional bool       `json:"provisional,omitempty"`
	Series
	// Header is the first record's.
	Header  []byte         `json:"header"`
	Records []packedRecord `json:"records"`
}

type packedRecord struct {
	ID         rings.ID                 `json:"id"`
	TextRisk   rings.Code               `json:"text_risk,omitempty"`
	Measures   map[rings.Code]float64   `json:"measures,omitempty"`
	Embeddings map[rings.Code][]float32 `json:"embeddings,omitempty"`
	Methods    map[rings.Code]int       `json:"methods,omitempty"`
	Notes      []rings.Code             `json:"notes,omitempty"`
	// Differences is the record's header as a Zstandard frame, whose dictionary is the document's header.
	Differences []byte `json:"differences,omitempty"`
}

// PackRecords returns the document for records, which are at least one, and of one subject and series.
func PackRecords(records []Record) ([]byte, error) {
	first := records[0]
	document := seriesRecords{
		Version: SeriesVersion, Kind: KindRecord, Subject: first.Subject, Provisional: first.Provisional, Series: first.Series, Header: first.Header,
	}
	var differ *zstd.Encoder
	if len(records) > 1 {
		var err error
		differ, err = zstd.NewWriter(nil, zstd.WithEncoderDictRaw(0, first.Header), zstd.WithEncoderLevel(zstd.SpeedFastest),
			zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(windowFor(first.Header)), zstd.WithEncoderCRC(false), zstd.WithZeroFrames(true))
		if err != nil {
			return nil, err
		}
	}
	for i, r := range records {
		packed := packedRecord{ID: r.ID, TextRisk: r.TextRisk, Measures: r.Measures, Embeddings: r.Embeddings, Methods: r.Methods, Notes: r.Notes}
		if i > 0 {
			packed.Differences = differ.EncodeAll(r.Header, nil)
		}
		document.Records = append(document.Records, packed)
	}
	return json.Marshal(document)
}

// windowFor reaches back over the whole of a shared header, and no further than the encoder has to keep.
func windowFor(header []byte) int {
	window := 64 << 10
	for window < 2*len(header) && window < MaxHeaderBytes {
		window *= 2
	}
	return window
}

// Records returns those in the Ring 2 document with this id, of any version and of [KindRecord] or
// [KindReadings]. A document of another kind has none.
func Records(id rings.ID, content []byte) ([]Record, error) {
	switch version, kind := Heading(content); {
	case kind != KindRecord && kind != KindReadings:
		return nil, nil
	case version != SeriesVersion:
		lone, err := Parse(content)
		if lone.ID = id; err != nil {
			return nil, err
		}
		return []Record{lone}, nil
	}
	var document seriesRecords
	if json.Unmarshal(content, &document) != nil || document.Kind != KindRecord {
		return nil, ErrFormat
	}
	return document.unpack()
}

// maxUnpackedBytes bounds the headers of one document, which the gate keeps far smaller.
const maxUnpackedBytes = 4 * MaxHeaderBytes

func (d seriesRecords) unpack() ([]Record, error) {
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderDictRaw(0, d.Header), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(MaxHeaderBytes))
	if err != nil {
		return nil, ErrFormat
	}
	defer decoder.Close()
	records, unpacked := make([]Record, len(d.Records)), 0
	for i, packed := range d.Records {
		header := d.Header
		if packed.Differences != nil {
			header, err = decoder.DecodeAll(packed.Differences, nil)
		}
		if unpacked += len(header); err != nil || unpacked > maxUnpackedBytes {
			return nil, ErrFormat
		}
		records[i] = Record{
			Version: Version, Kind: KindRecord, Subject: d.Subject, Provisional: d.Provisional, ID: packed.ID, Series: d.Series,
			TextRisk: packed.TextRisk, Measures: packed.Measures, Embeddings: packed.Embeddings, Methods: packed.Methods, Notes: packed.Notes, Header: header,
		}
	}
	return records, nil
}
