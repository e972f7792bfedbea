package featuretable

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// Layout is that of the tables which this release writes. The second adds the series, and the documents of images, and the third the findings.
const Layout = 3

// firstLayout gives the one that brought a table.
var firstLayout = map[Piece]int{PieceSeries: 2, PieceFindings: 3}

// ErrLayout reports tables that an earlier cloud worker has made.
var ErrLayout = fault.New("tables_outdated", "the cloud workers are of an earlier version, which does not make this table", "upgrade the cloud workers")

// An Enrolled is as much as a reader needs of a subject in a part's index.
type Enrolled struct {
	// Person is the subject, or the one that it was merged into.
	Person rings.ID `json:"person"`
	Basis  struct {
		Excluded bool `json:"excluded"`
	} `json:"basis"`
	Training  bool                  `json:"training"`
	Documents map[rings.ID]struct{} `json:"documents"`
}

// Roster returns the subjects of a part who may be used in research.
func (s Shelf) Roster(ctx context.Context, p Part) (map[rings.ID]Enrolled, error) {
	content, err := s.open(ctx, s.ID(p.Round, PieceIndex, uint16(p.First)))
	if err != nil {
		return nil, err
	}
	var index struct {
		Subjects map[rings.ID]Enrolled `json:"subjects"`
	}
	if json.Unmarshal(content, &index) != nil {
		return nil, ring2doc.ErrFormat
	}
	maps.DeleteFunc(index.Subjects, func(_ rings.ID, e Enrolled) bool { return e.Basis.Excluded })
	return index.Subjects, nil
}

// KeyOf names a record's study or series by the attribute that has its UID. A record without a header is a series of its own.
func KeyOf(r ring2doc.Record, header *dicom.DataSet, uid tag.Tag) string {
	text := r.ID.String()
	if header != nil && (uid != tag.SeriesInstanceUID || r.Methods[glossary.LesionOutline] == 0) { // each photo may be of another lesion
		text = header.Text(uid)
	}
	sum := sha256.Sum256([]byte(r.Subject.String() + text))
	return hex.EncodeToString(sum[:16])
}

// PhotoKey is [KeyOf] the series that a photo is by itself.
func PhotoKey(subject, record rings.ID) rings.ID {
	key, _ := rings.ParseID(KeyOf(ring2doc.Record{Subject: subject, ID: record}, nil, tag.SeriesInstanceUID)) // 32 digits by construction
	return key
}
