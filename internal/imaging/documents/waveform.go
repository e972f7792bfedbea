package documents

import (
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/display"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	// mostSamples of a file are shown: five minutes of twelve leads at 500 a second.
	mostSamples  = 1_800_000
	mostChannels = 256
)

var millivolts = map[string]float64{"V": 1000, "mV": 1, "uV": 1e-3, "nV": 1e-6}

// A sampleKind is a size in bytes, and whether there is a sign.
type sampleKind struct {
	size   int
	signed bool
}

var sampleKinds = map[string]sampleKind{"SB": {1, true}, "UB": {1, false}, "SS": {2, true}, "US": {2, false}, "SL": {4, true}, "UL": {4, false}}

func (k sampleKind) read(sample []byte, bigEndian bool) float64 {
	var word [4]byte
	if copy(word[:], sample[:k.size]); bigEndian {
		slices.Reverse(word[:k.size])
	}
	value, spare := binary.LittleEndian.Uint32(word[:]), 32-8*k.size
	if k.signed {
		return float64(int32(value<<spare) >> spare)
	}
	return float64(value)
}

func readWaveforms(data *dicom.DataSet, doc *wire.Document) {
	room := mostSamples
	say := func(text string) {
		if !slices.Contains(doc.NotShown, text) {
			doc.NotShown = append(doc.NotShown, text)
		}
	}
	for i, group := range data.Items(tag.WaveformSequence) {
		definitions, element := group.Items(tag.ChannelDefinitionSequence), group.Get(tag.WaveformData)
		kind, known := sampleKinds[group.Text(tag.WaveformSampleInterpretation)]
		channels, _ := group.Int(tag.NumberOfWaveformChannels)
		claimed, _ := group.Int(tag.NumberOfWaveformSamples)
		hertz, _ := group.Float(tag.SamplingFrequency)
		if !known || element == nil || channels < 1 || channels > mostChannels || channels != len(definitions) || claimed < 1 || hertz < 1e-3 {
			say("A waveform is damaged, or in a coding that the viewer does not draw, such as sound.")
			continue
		}
		stored, stride := element.Data(), channels*kind.size
		count := min(claimed, room/channels, int(min(stored.Length/int64(stride), mostSamples)))
		raw := make([]byte, count*stride)
		if _, err := io.ReadFull(stored.Open(), raw); err != nil {
			count = 0
		}
		if count < claimed {
			say("Only the start of a waveform is shown: it is very long, or cut short.")
		}
		wave := wire.Waveform{Label: cmp.Or(group.Text(tag.MultiplexGroupLabel), "Waveform "+strconv.Itoa(i+1)), Hertz: hertz}
		for c, definition := range definitions {
			channel, gain, baseline := channelOf(definition, c)
			for at := c * kind.size; at < count*stride; at += stride {
				channel.Values = append(channel.Values, float32(kind.read(raw[at:], stored.BigEndian)*gain+baseline))
			}
			wave.Channels = append(wave.Channels, channel)
		}
		if room -= count * channels; count > 0 {
			doc.Waveforms = append(doc.Waveforms, wave)
		}
	}
}

// channelOf also returns what takes a sample to the channel's unit.
func channelOf(definition *dicom.DataSet, index int) (channel wire.Channel, gain, baseline float64) {
	const largest = 1e20
	channel.Name = cmp.Or(display.Meaning(definition.Item(tag.ChannelSourceSequence)), definition.Text(tag.ChannelLabel), "Channel "+strconv.Itoa(index+1))
	gain, _ = definition.Float(tag.ChannelSensitivity)
	correction, _ := definition.Float(tag.ChannelSensitivityCorrectionFactor)
	baseline, _ = definition.Float(tag.ChannelBaseline)
	if gain *= cmp.Or(correction, 1); gain == 0 || math.Abs(gain) > largest || math.Abs(baseline) > largest {
		return channel, 1, 0
	}
	unit := definition.Item(tag.ChannelSensitivityUnitsSequence)
	channel.Unit = display.Meaning(unit)
	if scale, isVoltage := millivolts[unit.Text(tag.CodeValue)]; isVoltage {
		channel.Unit, gain, baseline = "mV", gain*scale, baseline*scale
	}
	return channel, gain, baseline
}
