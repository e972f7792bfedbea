package wire

// A Document is a capture that is no image, as text, numbers and plain pictures.
type Document struct {
	Title        string        `json:"title"`
	Facts        []Fact        `json:"facts,omitempty" doc:"Such as whether a report is verified."`
	Lines        []ReportLine  `json:"lines,omitempty" doc:"Of a structured report."`
	Pages        []Page        `json:"pages,omitempty" doc:"Of a PDF."`
	Waveforms    []Waveform    `json:"waveforms,omitempty"`
	Presentation *Presentation `json:"presentation,omitempty"`
	NotShown     []string      `json:"not_shown,omitempty" doc:"What the file holds beyond this, in sentences."`
}

// IsPHI implements phi.Marker.
func (Document) IsPHI() {}

// A Fact is a name and its value.
type Fact struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// A ReportLine is one item of a report. It belongs to the last one before it that is less deep.
type ReportLine struct {
	Depth   int    `json:"depth"`
	Name    string `json:"name"`
	Value   string `json:"value,omitempty"`
	Heading bool   `json:"heading,omitempty"`
	Image   string `json:"image,omitempty" doc:"The UID of the image that it refers to."`
}

// A Page is one of a PDF.
type Page struct {
	PNG  []byte `json:"png"`
	Text string `json:"text"`
}

// A Waveform is channels that were sampled together.
type Waveform struct {
	Label    string    `json:"label"`
	Hertz    float64   `json:"hertz"`
	Channels []Channel `json:"channels"`
}

// A Channel is one lead.
type Channel struct {
	Name   string    `json:"name"`
	Unit   string    `json:"unit" doc:"mV for any voltage. Empty if it is not calibrated."`
	Values []float32 `json:"values"`
}

// A Presentation is how someone chose to show some images.
type Presentation struct {
	Arrangements []Arrangement `json:"arrangements"`
}

// An Arrangement is how a presentation state shows those of its images that it treats alike.
type Arrangement struct {
	Images []Source `json:"images"`
	Look
	Rescale  []float64 `json:"rescale,omitempty" doc:"A slope and an intercept in the place of the image's."`
	Turns    int       `json:"turns,omitempty" doc:"Quarter turns clockwise."`
	Flipped  bool      `json:"flipped,omitempty" doc:"From left to right, after the turns."`
	Area     []float64 `json:"area,omitempty" doc:"What fills the screen: x, y, width and height."`
	Aspect   float64   `json:"aspect,omitempty"`
	Graphics []Graphic `json:"graphics,omitempty"`
}

// A Graphic is a line through its points, or text at the last of them.
type Graphic struct {
	Points []Point `json:"points"`
	Filled bool    `json:"filled,omitempty"`
	Text   string  `json:"text,omitempty"`
}

// Attributes are a capture's header.
type Attributes struct {
	Rows    []Attribute `json:"rows"`
	LeftOut int         `json:"left_out,omitempty" doc:"How many more there are."`
}

// IsPHI implements phi.Marker.
func (Attributes) IsPHI() {}

// An Attribute is one row of a header.
type Attribute struct {
	Depth int    `json:"depth,omitempty"`
	Tag   string `json:"tag,omitempty"`
	Name  string `json:"name"`
	Value string `json:"value,omitempty"`
}
