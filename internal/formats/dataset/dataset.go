// Package dataset writes what a researcher pulls from Ring 2: a folder of series, as a tar stream. README.md, which goes in it, describes it.
package dataset

import (
	"archive/tar"
	"bytes"
	"cmp"
	_ "embed"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"image/png"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/measuring/labelmap"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

//go:embed README.md
var readme []byte

// ManifestName is the last file of the stream, so a folder that has it is whole.
const ManifestName = "manifest.json"

// Kind marks a [Manifest].
const Kind = "ringfence_dataset"

// A Manifest says what a folder is.
type Manifest struct {
	Version  int        `json:"version"`
	Kind     string     `json:"kind"`
	Pulled   time.Time  `json:"pulled"`
	Purpose  rings.Code `json:"purpose"`
	Modality string     `json:"modality,omitempty"`
	Subjects int        `json:"subjects"`
	Series   int        `json:"series"`
	Records  int        `json:"records"`
	Maps     int        `json:"maps"`
	Images   int        `json:"images"`
	// Labels counts the rows of the findings.
	Labels int `json:"findings"`
}

// A Pull is what is to be written.
type Pull struct {
	Manifest
	// Rows has a row for each series that goes in it.
	Rows *table.Table
	// Findings, if set, has the labels of the photos among them.
	Findings *table.Table
	// Documents has those of each subject that the rows may belong to.
	Documents [][]rings.ID
	// Open returns a document's content.
	Open func(rings.ID) ([]byte, error)

	archive *tar.Writer
	wanted  map[string]bool
}

// Write sends the folder to w.
func (p *Pull) Write(w io.Writer) error {
	p.Version, p.Kind, p.archive, p.wanted = 1, Kind, tar.NewWriter(w), map[string]bool{}
	subjects := map[string]bool{}
	for row := range p.Rows.Len() {
		p.wanted[p.Rows.Columns[slices.Index(p.Rows.Header(), featuretable.SeriesColumn)].Cell(row)] = true
		subjects[p.Rows.Columns[slices.Index(p.Rows.Header(), featuretable.SubjectColumn)].Cell(row)] = true
	}
	p.Subjects, p.Series = len(subjects), p.Rows.Len()
	parquet, err := p.Rows.Parquet()
	err = cmp.Or(err, p.add("README.md", readme), p.add("series.csv", p.Rows.CSV()), p.add("series.parquet", parquet), p.add("measures.csv", terms(p.Rows.Header())))
	if p.Findings != nil && p.Findings.Len() > 0 {
		p.Labels = p.Findings.Len()
		parquet, parquetErr := p.Findings.Parquet()
		err = cmp.Or(err, parquetErr, p.add("findings.csv", p.Findings.CSV()), p.add("findings.parquet", parquet))
	}
	for _, documents := range p.Documents {
		if err == nil {
			err = p.addSubject(documents)
		}
	}
	if err != nil {
		return err
	}
	return cmp.Or(p.addJSON(ManifestName, p.Manifest), p.archive.Close())
}

func (p *Pull) add(name string, content []byte) error {
	if err := p.archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(content)), ModTime: p.Pulled}); err != nil {
		return err
	}
	_, err := p.archive.Write(content)
	return err
}

func (p *Pull) addJSON(name string, value any) error {
	content, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return p.add(name, append(content, '\n'))
}

func terms(columns []string) []byte {
	var file bytes.Buffer
	rows := [][]string{strings.Fields("measure label unit region side computed_by method")}
	for _, column := range columns {
		if name := new(rings.Code); name.UnmarshalText([]byte(column)) == nil && !slices.Contains(featuretable.SeriesFacts, column) {
			t := glossary.Describe(*name)
			rows = append(rows, []string{column, t.Label, t.Unit, t.Region, string(t.Side), string(t.By), string(t.Method)})
		}
	}
	_ = csv.NewWriter(&file).WriteAll(rows) // a buffer takes everything
	return file.Bytes()
}

// addSubject reads the records first, since an image goes only where its record has gone.
func (p *Pull) addSubject(documents []rings.ID) error {
	paths := map[rings.ID]string{}
	var ofImages []rings.ID
	for _, id := range documents {
		content, err := p.Open(id)
		if err != nil {
			return err
		}
		if _, kind := ring2doc.Heading(content); kind == ring2doc.KindImage {
			ofImages = append(ofImages, id)
		}
		records, err := ring2doc.Records(id, content)
		for _, record := range records {
			if err == nil && paths[record.ID] == "" {
				paths[record.ID], err = p.addRecord(record)
			}
		}
		if err != nil {
			return err
		}
	}
	for _, id := range ofImages {
		content, err := p.Open(id)
		if err != nil {
			return err
		}
		subject, images, err := ring2doc.Images(content)
		for _, packed := range images {
			if path := paths[packed.Record]; err == nil && path != "" {
				delete(paths, packed.Record)
				err = p.addImage(path, packed, subject)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// addRecord returns how the names of its files start, or "" if it is not wanted.
func (p *Pull) addRecord(r ring2doc.Record) (path string, err error) {
	var header *dicom.DataSet
	if file, err := dicom.Read(bytes.NewReader(r.Header), int64(len(r.Header))); err == nil {
		header = file.Data
	}
	series := featuretable.KeyOf(r, header, tag.SeriesInstanceUID)
	if !p.wanted[series] {
		return "", nil
	}
	p.Records++
	if path = "series/" + series + "/" + r.ID.String(); header != nil {
		err = p.add(path+"-header.dcm", r.Header)
	}
	return path, cmp.Or(err, p.addJSON(path+".json", struct {
		Measures   map[rings.Code]float64   `json:"measures,omitempty"`
		Methods    map[rings.Code]int       `json:"methods,omitempty"`
		Notes      []rings.Code             `json:"notes,omitempty"`
		Embeddings map[rings.Code][]float32 `json:"embeddings,omitempty"`
	}{r.Measures, r.Methods, r.Notes, r.Embeddings}))
}

func (p *Pull) addImage(path string, packed ring2doc.PackedImage, subject rings.ID) error {
	image, err := packed.Unpack(subject)
	if err == nil && len(image.File) > 0 {
		p.Images++
		err = p.add(path+"-image"+cmp.Or(string(photo.Sniff(bytes.NewReader(image.File))), ".dcm"), image.File)
	}
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(image.Maps)) {
		m := image.Maps[name]
		p.Maps++
		for index, frame := range labelmap.Frames(wire.LabelMap{Columns: m.Columns, Rows: m.Rows, Frames: m.Frames, Runs: m.Runs}) {
			file, number := new(bytes.Buffer), ""
			if m.Frames > 1 {
				number = fmt.Sprintf("-%04d", index+1)
			}
			err := (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(file, frame)
			if err = cmp.Or(err, p.add(path+"-map-"+string(name)+number+".png", file.Bytes())); err != nil {
				return err
			}
		}
	}
	return nil
}
