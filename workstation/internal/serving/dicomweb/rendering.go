package dicomweb

import (
	"image"
	"image/jpeg"
	"image/png"
	"io"
	"math"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/image/draw"

	"github.com/ringfence/ringfence/internal/imaging/display"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// The types of a rendered picture.
const (
	JPEGType = "image/jpeg"
	PNGType  = "image/png"
)

const (
	thumbnailSide  = 128
	largestSide    = 8192
	defaultQuality = 92
)

// Why nothing is rendered.
var (
	ErrRendering = fault.New("bad_rendering", "a parameter of the picture is malformed",
		"send window=centre,width,function, viewport=width,height of at most 8192 with any x,y,width,height of a part, and quality from 1 to 100")
	ErrPictureType = fault.New("not_acceptable", "pictures are rendered as JPEG or PNG", "accept image/jpeg or image/png")
)

var windowFunctions = map[string]rings.Code{"linear": "", "linear-exact": "linear_exact", "sigmoid": "sigmoid"}

// A Rendering is how a client wants its pictures (PS3.18 8.3.5.1).
type Rendering struct {
	Type string
	// Many says that the client takes several pictures in one answer.
	Many bool

	quality  int
	window   []float64
	function rings.Code
	// viewport is zero for the image's own size. part is x, y, width and height, where 0 reaches to the edge.
	viewport image.Point
	part     [4]int
}

// ParseRendering reads a request's query and Accept header.
func ParseRendering(query url.Values, accept string, isThumbnail bool) (r Rendering, _ error) {
	if accept = strings.ToLower(strings.Join(append(query["accept"], accept), ",")); accept == "" {
		accept = "*/*"
	}
	for offer := range strings.SplitSeq(accept, ",") {
		takesAny := strings.Contains(offer, "/*") || strings.Contains(offer, "multipart/related") && !strings.Contains(offer, "type=")
		r.Many = r.Many || !isThumbnail && (strings.Contains(offer, "multipart/") || strings.Contains(offer, "*/*"))
		switch {
		case r.Type != "":
		case strings.Contains(offer, PNGType):
			r.Type = PNGType
		case strings.Contains(offer, JPEGType) || takesAny:
			r.Type = JPEGType
		}
	}
	if r.Type == "" {
		return r, ErrPictureType
	}
	if r.quality = defaultQuality; isThumbnail {
		r.viewport = image.Pt(thumbnailSide, thumbnailSide)
	}
	if query.Has("quality") {
		r.quality, _ = strconv.Atoi(query.Get("quality"))
	}
	if r.quality < 1 || r.quality > 100 || query.Has("window") && !r.readWindow(query.Get("window")) || query.Has("viewport") && !r.readViewport(query.Get("viewport")) {
		return r, ErrRendering
	}
	return r, nil
}

func (r *Rendering) readWindow(text string) (ok bool) {
	fields := append(strings.Split(text, ","), "linear")
	if len(fields) < 3 || len(fields) > 4 {
		return false
	}
	for _, field := range fields[:2] {
		value, err := strconv.ParseFloat(field, 32)
		if r.window = append(r.window, value); err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
			return false
		}
	}
	r.function, ok = windowFunctions[strings.ToLower(fields[2])]
	return ok && r.window[1] > 0
}

func (r *Rendering) readViewport(text string) bool {
	var values [6]int
	for i := range values {
		var field string
		field, text, _ = strings.Cut(text, ",")
		value, err := strconv.ParseUint(field, 10, 16)
		if err != nil && field != "" {
			return false
		}
		values[i] = int(value)
	}
	r.viewport, r.part = image.Pt(values[0], values[1]), [4]int(values[2:])
	return text == "" && min(values[0], values[1]) > 0 && max(values[0], values[1]) <= largestSide
}

// Draw renders a frame, with square pixels.
func (r Rendering) Draw(frame display.Frame) (image.Image, error) {
	if r.window != nil {
		frame.Window, frame.Function, frame.Table = r.window, r.function, nil
	}
	from := image.Rect(0, 0, frame.Columns, frame.Rows)
	part := image.Rectangle{image.Pt(r.part[0], r.part[1]), from.Max}
	if r.part[2] > 0 {
		part.Max.X = part.Min.X + r.part[2]
	}
	if r.part[3] > 0 {
		part.Max.Y = part.Min.Y + r.part[3]
	}
	if part = part.Intersect(from); part.Empty() {
		return nil, ErrRendering
	}
	// The longer side of a pixel is stretched, so that no detail is lost.
	width, height := float64(part.Dx())*max(1, 1/frame.Aspect), float64(part.Dy())*max(1, frame.Aspect)
	scale := min(1, math.Sqrt(pixels.MaxFramePixels/(width*height)))
	if r.viewport.X > 0 {
		scale = min(float64(r.viewport.X)/width, float64(r.viewport.Y)/height)
	}
	picture, to := frame.Render(), image.Rect(0, 0, max(1, int(width*scale+0.5)), max(1, int(height*scale+0.5)))
	if part == from && to == from {
		return picture, nil
	}
	scaled := image.NewRGBA(to)
	draw.BiLinear.Scale(scaled, to, picture, part, draw.Src, nil)
	return scaled, nil
}

// Encode writes a picture's file.
func (r Rendering) Encode(w io.Writer, picture image.Image) error {
	if r.Type == PNGType {
		return (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(w, picture)
	}
	return jpeg.Encode(w, picture, &jpeg.Options{Quality: r.quality})
}
