// Model is a working example of the workstation's model hook. It finds what is
// brighter than the image's mean. Build it, and declare it as docs/reference/features.md shows.
package main

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"io"
	"math"
	"os"
	"slices"
)

// request is the first line of the input. The samples follow it.
type request struct{ Columns, Rows, Frames, Samples int }

type answer struct {
	Numbers    map[string]float64   `json:"numbers"`
	Embeddings map[string][]float64 `json:"embeddings"`
	Masks      map[string][]byte    `json:"masks"`
}

const (
	bins = 16
	// block is the side of the squares that the mask is made of. A speckled mask would be refused.
	block = 16
)

func main() {
	if run(os.Stdin, os.Stdout) != nil { //phicheck:allow the answer goes to the workstation, not to a log
		os.Exit(1)
	}
}

func run(in io.Reader, out io.Writer) error {
	input := bufio.NewReader(in)
	line, err := input.ReadBytes('\n')
	if err != nil {
		return err
	}
	var image request
	if err := json.Unmarshal(line, &image); err != nil {
		return err
	}
	samples := make([]float32, image.Columns*image.Rows*image.Frames*image.Samples)
	if err := binary.Read(input, binary.LittleEndian, samples); err != nil {
		return err
	}
	mask, share := brightBlocks(image, samples)
	return json.NewEncoder(out).Encode(answer{
		Numbers:    map[string]float64{"bright_share": share},
		Embeddings: map[string][]float64{"histogram": histogram(samples)},
		Masks:      map[string][]byte{"bright": mask},
	})
}

func histogram(samples []float32) []float64 {
	shares, low, high := make([]float64, bins), slices.Min(samples), slices.Max(samples)
	for _, sample := range samples {
		bin := 0
		if place := (sample - low) / (high - low); place > 0 {
			bin = min(int(place*bins), bins-1)
		}
		shares[bin]++
	}
	for bin := range shares {
		shares[bin] /= float64(len(samples))
	}
	return shares
}

// brightBlocks labels each block whose mean is above the image's, and returns the share of pixels in them.
func brightBlocks(image request, samples []float32) (mask []byte, share float64) {
	var mean float64
	for _, sample := range samples {
		mean += float64(sample) / float64(len(samples))
	}
	blockOf := func(pixel int) [3]int {
		return [3]int{pixel % image.Columns / block, pixel / image.Columns % image.Rows / block, pixel / image.Columns / image.Rows}
	}
	excess := map[[3]int]float64{}
	for i, sample := range samples {
		excess[blockOf(i/image.Samples)] += float64(sample) - mean
	}
	mask = make([]byte, len(samples)/image.Samples)
	for pixel := range mask {
		if excess[blockOf(pixel)] > math.Abs(mean)/1e3 {
			mask[pixel] = 1
			share++
		}
	}
	return mask, share / float64(len(mask))
}
