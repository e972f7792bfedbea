package dicom

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
)

const (
	escape   = 0x1B
	utf8Term = "ISO_IR 192"
)

// A codeElement is one of the character sets that ISO 2022 switches between.
type codeElement struct {
	number   string // in the ISO-IR register
	sequence string // what follows the escape character to select it
	encoding encoding.Encoding
	// low marks a set that stands in for ASCII. The others take the bytes from 0x80.
	low bool
	// lead is the byte that EUC-JP puts before each character of the set.
	lead string
}

var codeElements = []codeElement{
	{number: "6", sequence: "(B", low: true},
	{number: "14", sequence: "(J", low: true},
	{number: "87", sequence: "$B", low: true, encoding: japanese.EUCJP},
	{number: "159", sequence: "$(D", low: true, encoding: japanese.EUCJP, lead: "\x8F"},
	{number: "13", sequence: ")I", encoding: japanese.ShiftJIS},
	{number: "58", sequence: "$)A", encoding: simplifiedchinese.GBK},
	{number: "149", sequence: "$)C", encoding: korean.EUCKR},
	{number: "100", sequence: "-A", encoding: charmap.Windows1252}, // Latin-1, and what Windows adds to it
	{number: "101", sequence: "-B", encoding: charmap.ISO8859_2},
	{number: "109", sequence: "-C", encoding: charmap.ISO8859_3},
	{number: "110", sequence: "-D", encoding: charmap.ISO8859_4},
	{number: "126", sequence: "-F", encoding: charmap.ISO8859_7},
	{number: "127", sequence: "-G", encoding: charmap.ISO8859_6},
	{number: "138", sequence: "-H", encoding: charmap.ISO8859_8},
	{number: "144", sequence: "-L", encoding: charmap.ISO8859_5},
	{number: "148", sequence: "-M", encoding: charmap.ISO8859_9},
	{number: "166", sequence: "-T", encoding: charmap.Windows874},
	{number: "203", sequence: "-b", encoding: charmap.ISO8859_15},
}

// A charset decodes what Specific Character Set names. A nil one has to guess.
type charset struct{ initial encoding.Encoding }

func charsetNamed(terms []string) *charset {
	// Only the first set with bytes from 0x80 matters: escapes name the others.
	for _, term := range terms {
		term = strings.ToUpper(term)
		if term == "GB18030" || term == "GBK" {
			return &charset{simplifiedchinese.GB18030}
		}
		// Matching on the number alone forgives the common misspellings.
		number := term[strings.LastIndexAny(term, "R_- ")+1:]
		for _, element := range codeElements {
			if element.number == number && !element.low {
				return &charset{element.encoding}
			}
		}
	}
	return nil
}

func isPlainASCII(text []byte) bool {
	for _, b := range text {
		if b >= utf8.RuneSelf || b == escape {
			return false
		}
	}
	return true
}

// decode returns text as UTF-8.
func (c *charset) decode(text []byte, vr VR) []byte {
	var initial encoding.Encoding
	switch {
	case c != nil:
		initial = c.initial
	case utf8.Valid(text):
		initial = encoding.Nop
	default:
		initial = charmap.Windows1252
	}
	var decoded []byte
	var low codeElement
	high := initial
	for i, run := range bytes.Split(text, []byte{escape}) {
		if element, ok := selectedBy(run); ok && i > 0 {
			run = run[len(element.sequence):]
			if element.low {
				low = element
			} else {
				high = element.encoding
			}
		}
		if low.encoding != nil {
			decoded = appendDecoded(decoded, low.asEUC(run), low.encoding)
			continue
		}
		// A delimiter brings back the first character set.
		if at := bytes.IndexAny(run, delimitersOf(vr)); at >= 0 && high != initial && c != nil {
			decoded, run, high = appendDecoded(decoded, run[:at], high), run[at:], initial
		}
		decoded = appendDecoded(decoded, run, high)
	}
	return decoded
}

func delimitersOf(vr VR) string {
	switch {
	case vr == PN:
		return `\^=`
	case vr.singleValued():
		return "\r\n\t\f"
	}
	return `\`
}

func selectedBy(run []byte) (codeElement, bool) {
	for _, element := range codeElements {
		if bytes.HasPrefix(run, []byte(element.sequence)) {
			return element, true
		}
	}
	return codeElement{}, false
}

// asEUC moves the two-byte characters of a low set to where EUC-JP has them.
func (c codeElement) asEUC(run []byte) []byte {
	var euc []byte
	for len(run) > 0 {
		if len(run) == 1 || run[0] <= ' ' {
			euc, run = append(euc, run[0]), run[1:]
			continue
		}
		euc, run = append(append(euc, c.lead...), run[0]|0x80, run[1]|0x80), run[2:]
	}
	return euc
}

func appendDecoded(decoded, text []byte, from encoding.Encoding) []byte {
	// These decoders never fail: they put U+FFFD for what they cannot map.
	converted, _ := from.NewDecoder().Bytes(text)
	return append(decoded, converted...)
}
