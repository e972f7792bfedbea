package faces

import (
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/rings"
)

func TestADescriptionNamesTheHeadInAnyLanguage(t *testing.T) {
	for want, texts := range map[rings.Code][]string{
		HeadVolume: {
			"PET whole-body", "PET_WHOLE_BODY", "PET WB FDG", "RT H&N planning", "頭部CT", "头颅平扫", "КТ головы", "Schädel_nativ", "IRM cérébrale", "TC de crânio",
			"TK głowy", "뇌 MRI", "Αξονική εγκεφάλου", "CTHead", "t1_mprage", "ＨＥＡＤ", "head and femoral head", "أشعة الرأس",
		},
		"": {
			"", "femur head cor", "head of pancreas", "Coronary sinus", "Chest head first", "facet joints", "cranio-caudal", "大腿骨頭", "головка бедра", "tête fémorale",
			"surface coil", "heart", "МРТ спинного мозга",
		},
	} {
		for _, text := range texts {
			if got := InHeader(synthetic.CT.Image(1, 1).SetText(tag.StudyDescription, text)); got != want {
				t.Errorf("%q gives %q, want %q", text, got, want)
			}
		}
	}
}

func TestTheAttributesAreWeighedTogether(t *testing.T) {
	type texts = map[tag.Tag]string
	const part, series, flag = tag.BodyPartExamined, tag.SeriesDescription, tag.RecognizableVisualFeatures
	for name, c := range map[string]struct {
		texts texts
		want  rings.Code
	}{
		"declared":                 {texts{flag: "YES", part: "KNEE"}, HeadVolume},
		"declared in a radiograph": {texts{flag: "YES", tag.Modality: "DX"}, Photo},
		"cone beam":                {texts{tag.Modality: "DX", tag.SOPClassUID: "1.2.840.10008.5.1.4.1.1.13.1.2", part: "HEAD"}, HeadVolume},
		"a skull radiograph":       {texts{tag.Modality: "DX", part: "HEAD"}, ""},
		"a head coil":              {texts{tag.ReceiveCoilName: "HeadNeck_20"}, HeadVolume},
		"a spine on it":            {texts{tag.ReceiveCoilName: "HeadNeck_20", part: "LSPINE"}, ""},
		"a described spine on it":  {texts{tag.ReceiveCoilName: "HeadNeck_20", series: "L-spine sag"}, ""},
		"a hip":                    {texts{part: "HIP", series: "head cor"}, ""},
		"a wrong body part":        {texts{part: "ABDOMEN", series: "brain"}, HeadVolume},
		"a mouse":                  {texts{part: "HEAD", tag.PatientSpeciesDescription: "Mus musculus"}, ""},
		"a human":                  {texts{part: "HEAD", tag.PatientSpeciesDescription: "Mensch"}, HeadVolume},
		"defaced":                  {texts{part: "BRAIN", flag: "NO"}, ""},
		"a photo that denies it":   {texts{tag.Modality: "XC", part: "FACE", flag: "NO"}, Photo},
	} {
		data := synthetic.MR.Image(1, 1)
		for attribute, text := range c.texts {
			data.SetText(attribute, text)
		}
		if got := InHeader(data); got != c.want {
			t.Errorf("%s gives %q, want %q", name, got, c.want)
		}
	}
	coil := new(dicom.DataSet).SetItems(tag.MRReceiveCoilSequence, new(dicom.DataSet).SetText(tag.ReceiveCoilName, "Head_32"))
	if got := InHeader(synthetic.MR.Image(1, 1).SetItems(tag.SharedFunctionalGroupsSequence, coil)); got != HeadVolume {
		t.Errorf("an enhanced image's coil gives %q", got)
	}
}
