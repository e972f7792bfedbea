package dicom

import (
	"bytes"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

func messageOf(name, set string) ([]byte, error) {
	return Message(new(DataSet).SetText(tag.PatientName, name), ExplicitLittle, strings.Split(set, `\`))
}

// The bytes are the examples of PS3.5 Annexes H to K, or parts of them.
func TestAMessageIsInTheCharacterSetThatWasAskedForOrElseInUTF8(t *testing.T) {
	for _, c := range []struct{ set, name, declared, want string }{
		{"ISO_IR 100", "Buc^Jérôme", "ISO_IR 100", "Buc^J\xe9r\xf4me"},
		{"ISO_IR 100", "Šimek", utf8Term, "Šimek"}, // only Windows has it there
		{"ISO_IR 144", "Люкс", "ISO_IR 144", "\xbb\xee\xda\xe1"},
		{"Latin", "Jérôme", utf8Term, "Jérôme"},
		{"GB18030", "王^小东", "GB18030", "\xcd\xf5^\xd0\xa1\xb6\xab"},
		{`\ISO 2022 IR 87`, "Yamada=山田^太郎", `\ISO 2022 IR 87`, "Yamada=\x1b$B;3ED\x1b(B^\x1b$BB@O:\x1b(B"},
		{`ISO 2022 IR 13\ISO 2022 IR 87`, "ﾔﾏﾀﾞ=山田", `ISO 2022 IR 13\ISO 2022 IR 87`, "\xd4\xcf\xc0\xde=\x1b$B;3ED\x1b(J"},
		{`\ISO 2022 IR 149`, "Hong=홍^길동", `\ISO 2022 IR 149`, "Hong=\x1b$)C\xc8\xab^\x1b$)C\xb1\xe6\xb5\xbf"},
	} {
		if got, err := messageOf(c.name, c.set); err != nil || !bytes.Contains(got, []byte(c.declared)) || !bytes.HasSuffix(bytes.TrimRight(got, " "), []byte(c.want)) {
			t.Errorf("%s in %s: %q, %v", c.name, c.set, got, err)
		}
	}
}

func TestAnyNameComesBackFromAMessageInAnyCharacterSet(t *testing.T) {
	sets := []string{"", "ISO_IR 100", "ISO_IR 13", "GBK", `\ISO 2022 IR 87\ISO 2022 IR 159`, `ISO 2022 IR 100\ISO 2022 IR 144\ISO 2022 IR 149`, "ISO 2022 IR 149"}
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.StringOfN(rapid.RuneFrom([]rune("aZ^=éßЖяﾔ山丂홍")), 1, 4, -1).Draw(t, "name")
		message, err := messageOf(name, rapid.SampledFrom(sets).Draw(t, "set"))
		file := part10(ExplicitLittle, message)
		read, readErr := Read(bytes.NewReader(file), int64(len(file)))
		if err != nil || readErr != nil || read.Data.Text(tag.PatientName) != name {
			t.Fatalf("%q: %v, %v", message, err, readErr)
		}
	})
}
