package analysis

import (
	"bytes"
	"encoding/binary"
	"regexp"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/policy/deid/internal/terms"
)

// A CSA header is a count and then fields, with numbers little-endian. The newer form starts with csaMagic.
//
//	header: count(4) 77(4) field...
//	field:  name(64) multiplicity(4) vr(4) type(4) items(4) 77(4) item...
//	item:   length(4) length(4) 77(4) length(4) text, padded to a multiple of 4
const (
	csaMagic     = "SV10\x04\x03\x02\x01"
	csaNameSize  = 64
	csaFieldSize = csaNameSize + 20
	csaItemSize  = 16
	csaFiller    = 77
)

var (
	csaNumbers = terms.ListOf(strings.ToLower(`B_matrix B_value BandwidthPerPixelPhaseEncode DiffusionGradientDirection EchoColumnPosition EchoLinePosition
		EchoPartitionPosition FMRIStimulInfo ImaAbsTablePosition ImaRelTablePosition MosaicRefAcqTimes NumberOfImagesInMosaic PhaseEncodingDirectionPositive
		ProtocolSliceNumber RBMoCoRot RBMoCoTrans RealDwellTime SliceMeasurementDuration SliceNormalVector SlicePosition_PCS SliceResolution TimeAfterStart
		UsedChannelMask Actual3DImaPartNumber MultistepIndex FlowVenc FlowEncodingDirection VoiPosition VoiOrientation VoiThickness VoiPhaseFoV VoiReadoutFoV
		VoiInPlaneRotation ImagingFrequency EchoTime RepetitionTime InversionTime FlipAngle MagneticFieldStrength NumberOfAverages DataPointColumns
		TransmitterCalibration PhaseGradientAmplitude ReadoutGradientAmplitude SelectionGradientAmplitude GradientDelayTime TablePositionOrigin
		SliceArrayConcatenations AutoAlignMatrix dBdt_max B1rms`))
	csaSettings = terms.ListOf(strings.ToLower("AcquisitionMatrixText DiffusionDirectionality ICE_Dims ImaPATModeText PATModeText"))
)

type csaField struct {
	name  string
	items []string
	// multiplicity and kind are numbers that readers pass over or compare with small constants.
	multiplicity, kind uint16
	vr                 string
}

func beforeZero(text []byte) string {
	text, _, _ = bytes.Cut(text, []byte{0})
	return strings.TrimSpace(string(text))
}

// readCSA returns the fields that come whole before any damage.
func readCSA(value []byte) (fields []csaField) {
	order := binary.LittleEndian
	rest, isNewer := bytes.CutPrefix(value, []byte(csaMagic[:4]))
	if isNewer {
		rest = rest[min(4, len(rest)):]
	}
	if len(rest) < 8 {
		return nil
	}
	count, rest := order.Uint32(rest), rest[8:]
	var excess uint32 // in the older form, each length is too great by the first field's count of items
	for ; count > 0 && len(rest) >= csaFieldSize; count-- {
		numbers := rest[csaNameSize:]
		field := csaField{name: beforeZero(rest[:csaNameSize]), multiplicity: order.Uint16(numbers), vr: beforeZero(numbers[4:7]), kind: order.Uint16(numbers[8:])}
		items := order.Uint32(numbers[12:])
		if rest = rest[csaFieldSize:]; len(fields) == 0 {
			excess = items
		}
		for ; items > 0; items-- {
			if len(rest) < csaItemSize {
				return fields
			}
			length := uint64(order.Uint32(rest[4:]))
			if !isNewer {
				length = uint64(order.Uint32(rest) - excess)
			}
			if rest = rest[csaItemSize:]; length > uint64(len(rest)) {
				return fields
			}
			field.items, rest = append(field.items, beforeZero(rest[:length])), rest[min((length+3)&^3, uint64(len(rest))):]
		}
		fields = append(fields, field)
	}
	return fields
}

func rebuildCSA(value []byte, isIdentifier func(string) bool) []byte {
	isNoNumber := func(item string) bool { return item != "" && (!decimal.MatchString(item) || isIdentifier(item)) }
	fields := readCSA(value)
	kept := fields[:0]
	for _, field := range fields {
		switch {
		case !slices.ContainsFunc(field.items, func(item string) bool { return item != "" }):
			continue
		case field.name == "MrPhoenixProtocol" || field.name == "MrProtocol":
			if field.items = []string{string(rebuildProtocol([]byte(field.items[0]), isIdentifier))}; field.items[0] == "" {
				continue
			}
		case csaNumbers.Has(field.name) && !slices.ContainsFunc(field.items, isNoNumber):
		case csaSettings.Has(field.name) && isSetting(strings.Join(field.items, " ")):
		default:
			continue
		}
		kept = append(kept, field)
	}
	if len(kept) == 0 {
		return nil
	}
	return writeCSA(kept)
}

func appendNumbers(to []byte, numbers ...int) []byte {
	for _, number := range numbers {
		to = binary.LittleEndian.AppendUint32(to, uint32(number))
	}
	return to
}

func appendPadded(to []byte, text string, size int) []byte {
	return append(append(to, text...), make([]byte, size-len(text))...)
}

func writeCSA(fields []csaField) []byte {
	out := appendNumbers([]byte(csaMagic), len(fields), csaFiller)
	for _, field := range fields {
		if len(field.vr) != 2 {
			field.vr = "UN"
		}
		out = appendPadded(appendNumbers(appendPadded(out, field.name, csaNameSize), int(field.multiplicity)), field.vr, 4)
		out = appendNumbers(out, int(field.kind), len(field.items), csaFiller)
		for _, item := range field.items {
			length := len(item)
			if length > 0 {
				length++ // for the zero that ends it
			}
			out = appendPadded(appendNumbers(out, length, length, csaFiller, length), item, (length+3)&^3)
		}
	}
	return out
}

const (
	protocolStart = "### ASCCONV BEGIN"
	protocolEnd   = "### ASCCONV END ###"
)

var (
	// The name of a known setting is one of protocolRoots, and then any of protocolParts.
	protocolRoots = strings.Fields(`alTR alTE alTI adFlipAngleDegree lContrasts lInvContrasts lRepetitions lAverages dAveragesDouble lDelayTimeInTR lTotalScanTimeSec
		ucReadOutMode ucCoilCombineMode sKSpace sSliceArray sFastImaging sDiffusion sPat sSliceAcceleration sPrepPulses sAsl sWipMemBlock sWiPMemBlock
		sRSatArray sTXSPEC sRXSPEC sGRADSPEC sGroupArray`)
	protocolParts = strings.Fields(`lPhaseEncodingLines lBaseResolution uc2DInterpolation ucPhasePartialFourier ucSlicePartialFourier dPhaseResolution dSliceResolution
		dPhaseOversamplingForDialog dSliceOversamplingForDialog lPartitions lImagesPerSlab ucDimension ucMultiSliceMode ucImageNumbSag ucImageNumbCor ucImageNumbTra
		ucImageNumbMSMA ucMode lSize lConc asSlice anAsc anPos sPosition sNormal dSag dCor dTra dThickness dPhaseFOV dReadoutFOV dInPlaneRot lEchoSpacing
		lEchoTrainDuration lEPIFactor lTurboFactor dsScheme lDiffWeightings lDiffDirections alBValue ulMode sFreeDiffusionData asDiffDirVector lAccelFactPE
		lAccelFact3D dTotalAccelFact lRefLinesPE ucPATMode ucRefScanMode lMultiBandFactor ucMTC ucFatSat sPostLabelingDelay ulLabelingDuration alFree adFree
		asElm ulShape asNucleusInfo flReferenceAmplitude lFrequency alDwellTime asGPAData lOffsetX lOffsetY lOffsetZ alShimCurrent asGroup nSize dDistFact`)
	protocolIndex = regexp.MustCompile(`\[\d{1,4}\]$`)
)

// rebuildProtocol keeps the lines of a protocol that give a known setting a number.
func rebuildProtocol(value []byte, isIdentifier func(string) bool) []byte {
	_, settings, _ := strings.Cut(string(value), protocolStart)
	settings, _, _ = strings.Cut(settings, protocolEnd)
	var kept []byte
	for line := range strings.Lines(settings) {
		name, number, _ := strings.Cut(line, "=")
		number, _, _ = strings.Cut(number, "#")
		if name, number = strings.TrimSpace(name), strings.TrimSpace(number); isProtocolSetting(name) && decimal.MatchString(number) && !isIdentifier(number) {
			kept = append(kept, name+"\t = \t"+number+"\n"...)
		}
	}
	if kept == nil {
		return nil
	}
	return slices.Concat([]byte(protocolStart+" ###\n"), kept, []byte(protocolEnd+"\n"))
}

func isProtocolSetting(name string) bool {
	known := protocolRoots
	for part := range strings.SplitSeq(name, ".") {
		if strings.HasSuffix(part, "]") {
			part = protocolIndex.ReplaceAllString(part, "")
		}
		if !slices.Contains(known, part) {
			return false
		}
		known = protocolParts
	}
	return true
}
