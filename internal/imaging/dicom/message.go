package dicom

import (
	"bufio"
	"bytes"
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/simplifiedchinese"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// Message returns d as a network message carries it, with no meta information. Text that is not ASCII is
// in the character set that the terms name, if all of it can be, and otherwise in UTF-8. The message says which.
func Message(d *DataSet, syntax Syntax, characterSet []string) ([]byte, error) {
	var message bytes.Buffer
	enc := encoder{out: bufio.NewWriter(&message), layout: syntax.layout()}
	if needsUTF8(d) {
		if converted, ok := inCharacterSet(d, characterSet); ok {
			d = converted.SetText(tag.SpecificCharacterSet, characterSet...)
		} else {
			d = d.Clone().SetText(tag.SpecificCharacterSet, utf8Term)
		}
	}
	enc.writeDataSet(d)
	enc.check(enc.out.Flush())
	return message.Bytes(), enc.err
}

func inCharacterSet(d *DataSet, terms []string) (converted *DataSet, ok bool) {
	converted = d.Clone()
	for e := range converted.All() {
		if e.VR.IsText() && !isPlainASCII(e.Value) {
			if e.Value, ok = encodeText(string(e.Value), e.VR, terms); !ok {
				return nil, false
			}
		}
	}
	return converted, true
}

// elementsNamed takes the standard's own spellings alone, since they go back into the message.
func elementsNamed(terms []string) (named []codeElement) {
	for _, term := range terms {
		at := slices.IndexFunc(codeElements, func(e codeElement) bool {
			return term == "ISO 2022 IR "+e.number || term == "ISO_IR "+e.number && len(terms) == 1
		})
		if term == "" {
			at = 0
		}
		if at < 0 {
			return nil
		}
		named = append(named, codeElements[at])
	}
	return named
}

// encodeText switches between sets as PS3.5 section 6.1.2.5.3 says: before a delimiter and at the end, the first is in force again.
func encodeText(text string, vr VR, terms []string) (encoded []byte, ok bool) {
	if slices.Equal(terms, []string{"GB18030"}) || slices.Equal(terms, []string{"GBK"}) {
		encoder := simplifiedchinese.GB18030.NewEncoder()
		if terms[0] == "GBK" {
			encoder = simplifiedchinese.GBK.NewEncoder()
		}
		encoded, err := encoder.Bytes([]byte(text))
		return encoded, err == nil
	}
	named := elementsNamed(terms)
	if len(named) == 0 {
		return nil, false
	}
	firstLow, firstHigh := "(B", ""
	if first := named[0]; !first.low && first.sequence[0] != '$' {
		firstHigh = first.sequence
	}
	if named[0].number == "13" {
		firstLow = "(J"
	}
	low, high := firstLow, firstHigh
	choose := func(current *string, sequence string) {
		if *current != sequence && sequence != "" {
			encoded = append(append(encoded, escape), sequence...)
		}
		*current = sequence
	}
	for _, r := range text {
		if r < utf8.RuneSelf {
			if choose(&low, firstLow); strings.ContainsRune(delimitersOf(vr), r) {
				choose(&high, firstHigh)
			}
			encoded = append(encoded, byte(r))
			continue
		}
		at := slices.IndexFunc(named, func(e codeElement) bool { return e.encode(r) != nil })
		if at < 0 {
			return nil, false
		}
		if named[at].low {
			choose(&low, named[at].sequence)
		} else {
			choose(&high, named[at].sequence)
		}
		encoded = append(encoded, named[at].encode(r)...)
	}
	choose(&low, firstLow)
	choose(&high, cmp.Or(firstHigh, high))
	return encoded, true
}

// encode returns nil for a character that the set lacks, even if a vendor's extension of its encoding has it.
func (c codeElement) encode(r rune) []byte {
	if c.encoding == nil {
		return nil
	}
	const firstGraphic = 0xA0
	whole, err := c.encoding.NewEncoder().Bytes([]byte(string(r)))
	code, led := bytes.CutPrefix(whole, []byte(c.lead))
	if err != nil || !led || len(code) != 1+strings.Count(c.sequence, "$") || slices.Min(code) < firstGraphic {
		return nil
	}
	if c.low {
		return []byte{code[0] &^ 0x80, code[1] &^ 0x80}
	}
	return code
}
