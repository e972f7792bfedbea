package ring2doc

import (
	"encoding/json"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/ringfence/ringfence/rings"
)

// MaxImageBytes bounds one capture's image and maps.
const MaxImageBytes = 64 << 20

// An Image is what Ring 2 may hold of a capture's shapes. As JSON it is the document of a lone capture.
type Image struct {
	Version int                `json:"version"`
	Kind    rings.Code         `json:"kind"`
	Record  rings.ID           `json:"record"`
	Subject rings.ID           `json:"subject"`
	Maps    map[rings.Code]Map `json:"maps,omitempty"`
	// File is the de-identified image, where the tenant allows it.
	File []byte `json:"file,omitempty"`
}

// A Map gives each pixel a label.
type Map struct {
	Columns int `json:"columns"`
	Rows    int `json:"rows"`
	Frames  int `json:"frames"`
	// Runs is a label's byte and then a count as an unsigned varint, over and over, in reading order.
	Runs []byte `json:"runs"`
}

// A PackedImage is one entry of a series' document: the runs of its maps are Zstandard frames.
type PackedImage struct {
	Record rings.ID           `json:"record"`
	Maps   map[rings.Code]Map `json:"maps,omitempty"`
	File   []byte             `json:"file,omitempty"`
}

type seriesImages struct {
	Version int           `json:"version"`
	Kind    rings.Code    `json:"kind"`
	Subject rings.ID      `json:"subject"`
	Edition int           `json:"edition"`
	Images  []PackedImage `json:"images"`
}

// Runs of labels repeat little, so nearly all of the gain is the entropy coder's, and a small window loses nothing.
var runEncoder = sync.OnceValue(func() *zstd.Encoder {
	encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(64<<10), // these options are valid
		zstd.WithAllLitEntropyCompression(true), zstd.WithEncoderCRC(false), zstd.WithZeroFrames(true))
	return encoder
})

// Pack compresses the maps.
func (im Image) Pack() PackedImage {
	packed := PackedImage{Record: im.Record, File: im.File, Maps: make(map[rings.Code]Map, len(im.Maps))}
	for name, labels := range im.Maps {
		labels.Runs = runEncoder().EncodeAll(labels.Runs, make([]byte, 0, len(labels.Runs)/2))
		packed.Maps[name] = labels
	}
	return packed
}

// Size returns how many bytes of maps and pixels it holds.
func (p PackedImage) Size() int {
	size := len(p.File)
	for _, labels := range p.Maps {
		size += len(labels.Runs)
	}
	return size
}

// Unpack returns the image as a lone capture's document would hold it.
func (p PackedImage) Unpack(subject rings.ID) (Image, error) {
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(MaxImageBytes))
	if err != nil {
		return Image{}, err
	}
	defer decoder.Close()
	im, size := Image{Version: Version, Kind: KindImage, Record: p.Record, Subject: subject, File: p.File, Maps: map[rings.Code]Map{}}, 0
	for name, labels := range p.Maps {
		labels.Runs, err = decoder.DecodeAll(labels.Runs, nil)
		if size += len(labels.Runs); err != nil || size > MaxImageBytes {
			return Image{}, ErrFormat
		}
		im.Maps[name] = labels
	}
	return im, nil
}

// PackImages returns the document for the images of one subject's series.
func PackImages(subject rings.ID, edition int, images []PackedImage) ([]byte, error) {
	return json.Marshal(seriesImages{SeriesVersion, KindImage, subject, edition, images})
}

// Images returns those in a document of any version, and their subject. One of another kind than [KindImage] has none.
func Images(content []byte) (subject rings.ID, images []PackedImage, err error) {
	version, kind := Heading(content)
	var lone Image
	var document seriesImages
	switch {
	case kind != KindImage:
		return subject, nil, nil
	case version == Version && json.Unmarshal(content, &lone) == nil:
		return lone.Subject, []PackedImage{lone.Pack()}, nil
	case version == SeriesVersion && json.Unmarshal(content, &document) == nil:
		return document.Subject, document.Images, nil
	}
	return subject, nil, ErrFormat
}
