package ring2doc

import (
	"bytes"
	"encoding/json"
	"io"
	"sync"

	"github.com/klauspost/compress/flate"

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

// A PackedImage is one entry of a series' document: the runs of its maps are deflated.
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

// Runs of labels repeat little. Huffman coding alone gains as much as a search for matches, in a third of the time.
var deflaters = sync.Pool{New: func() any {
	deflater, _ := flate.NewWriter(nil, flate.HuffmanOnly) // the level is valid
	return deflater
}}

func deflate(runs []byte) []byte {
	deflater, _ := deflaters.Get().(*flate.Writer)
	defer deflaters.Put(deflater)
	packed := bytes.NewBuffer(make([]byte, 0, len(runs)*5/8))
	deflater.Reset(packed)
	_, _ = deflater.Write(runs) // a buffer takes everything
	_ = deflater.Close()
	return packed.Bytes()
}

// Pack compresses the maps.
func (im Image) Pack() PackedImage {
	packed := PackedImage{Record: im.Record, File: im.File, Maps: make(map[rings.Code]Map, len(im.Maps))}
	for name, labels := range im.Maps {
		labels.Runs = deflate(labels.Runs)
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
func (p PackedImage) Unpack(subject rings.ID) (_ Image, err error) {
	im, size := Image{Version: Version, Kind: KindImage, Record: p.Record, Subject: subject, File: p.File, Maps: map[rings.Code]Map{}}, 0
	for name, labels := range p.Maps {
		labels.Runs, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(labels.Runs)), MaxImageBytes+1))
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
