package analysis

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

func isRecordNumber(number string) bool { return number == "7734019" }

var someFields = []csaField{
	{name: "B_value", vr: "IS", items: []string{"1000", ""}},
	{name: "Comment", vr: "LO", items: []string{"Quillfeather"}},
	{name: "SliceResolution", vr: "DS", items: []string{"Quillfeather"}},
	{name: "TimeAfterStart", vr: "DS", items: []string{"7734019"}},
	{name: "AcquisitionMatrixText", vr: "SH", items: []string{"64p*64"}},
	{name: "MrPhoenixProtocol", vr: "UN", items: []string{"lContrasts = 9\n### ASCCONV BEGIN x ###\ntProtocolName = \"Quillfeather\"\nsKSpace.Quillfeather = 1\n" +
		"sSliceArray.asSlice[2].sPosition.dTra\t = \t-4.5 # Quillfeather\nsWipMemBlock.alFree[1] = 7734019\n### ASCCONV END ###"}},
}

func TestACSAHeaderKeepsItsKnownNumbersAlone(t *testing.T) {
	whole := writeCSA(someFields)
	want := `[{B_value [1000 ] 0 0 IS} {AcquisitionMatrixText [64p*64] 0 0 SH} {MrPhoenixProtocol [### ASCCONV BEGIN ###` +
		"\nsSliceArray.asSlice[2].sPosition.dTra\t = \t-4.5\n### ASCCONV END ###] 0 0 UN}]"
	if got := fmt.Sprint(readCSA(rebuildCSA(whole, isRecordNumber))); got != want {
		t.Errorf("got %q", got)
	}
	if cut := readCSA(rebuildCSA(whole[:len(whole)-9], isRecordNumber)); len(cut) != 2 {
		t.Errorf("%d fields come before the damage", len(cut))
	}
	older := appendNumbers(appendPadded(appendNumbers(appendPadded(appendNumbers(nil, 1, 77), "B_value", csaNameSize), 1), "IS", 4), 6, 1, 77, 4+1, 0, 77, 0)
	if got := readCSA(rebuildCSA(append(older, "800\x00"...), isRecordNumber)); len(got) != 1 || got[0].items[0] != "800" {
		t.Errorf("the older form gives %v", got)
	}
}

func packed(text string) []byte {
	out := bytes.NewBufferString("size")
	packer := gzip.NewWriter(out)
	Must(io.WriteString(packer, text))
	Must(0, packer.Close())
	return append(out.Bytes(), 0)
}

func TestAGEProtocolKeepsItsKnownSettingsAlone(t *testing.T) {
	rebuilt := rebuildGEProtocol(packed("SEDESC \"Quillfeather\"\nSLICEORDER \"1\"\nIOPT \"EPI, Quillfeather, MPh\"\nTR \"7734019\"\nDELACQ \"Minimum\"\n"), isRecordNumber)
	if got := string(Must(io.ReadAll(Must(gzip.NewReader(bytes.NewReader(rebuilt[4:])))))); got != "\nSLICEORDER \"1\"\nIOPT \"EPI, MPh\"\nDELACQ \"Minimum\"\n" {
		t.Errorf("got %q", got)
	}
}

func flags(version float32) []byte {
	value := bytes.Repeat([]byte{0xFF}, 2000)
	binary.LittleEndian.PutUint16(value[24:], 64)
	binary.LittleEndian.PutUint32(value[64:], math.Float32bits(version))
	return value
}

func TestGEFlagsKeepThreeFlagsAlone(t *testing.T) {
	got := rebuildGEFlags(flags(26), nil)
	if got[64+0x4C+0x30] != 4 || got[64+0x4C+0x3B] != 8 || len(got)-bytes.Count(got, []byte{0}) != 6 || rebuildGEFlags(flags(99), nil) != nil {
		t.Error("other bytes than the offset, the version and the flags stay, or those do not")
	}
}

func FuzzRebuild(f *testing.F) {
	for _, seed := range [][]byte{writeCSA(someFields), packed("PSEQ \"Quillfeather\"\nTR \"1\""), flags(14)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		for _, rebuild := range []Rebuilder{rebuildCSA, rebuildProtocol, rebuildGEProtocol, rebuildGEFlags} {
			if bytes.Contains(rebuild(value, isRecordNumber), []byte("Quill")) {
				t.Fatal("a name is left")
			}
		}
	})
}
