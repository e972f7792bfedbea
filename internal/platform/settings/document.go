package settings

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	errEncoding = fault.New("settings_encoding", "the settings are not UTF-8 text", "save the file as UTF-8")
	errSyntax   = fault.New("settings_syntax", "the settings are not valid TOML",
		`write each line as key = value or [section], with text in straight "quotes", or in 'single quotes' if it has a backslash`)
	errTwice = fault.New("settings_repeated", "a setting or section is given twice", "keep one of them")
)

// A document is a parsed file that remembers where its keys were.
type document struct {
	name    string
	text    []byte
	table   map[string]any
	offsets map[string]int // by place.key
	// settings are all that the file could have set.
	settings []field
}

// A place is a key, as in "peers[2].name", and the offset of it or of what holds it.
type place struct {
	key    string
	offset int
}

func parse(name string, data []byte) (*document, error) {
	// Without a byte-order mark the bytes pass as they are.
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, errEncoding.About(name)
	}
	if withoutMark, marked := bytes.CutPrefix(data, []byte("\ufeff")); marked {
		text = withoutMark // the decoder would have replaced bad bytes silently
	}
	text = []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)))

	doc := &document{name: name, text: text, offsets: map[string]int{}}
	number := 0
	for line := range bytes.Lines(text) {
		if number++; !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, errEncoding.About(doc.line(number))
		}
	}
	if err := toml.Unmarshal(text, &doc.table); err != nil {
		return nil, doc.explain(err)
	}
	doc.locateKeys()
	return doc, nil
}

// explain drops the parser's own words, which can quote a value.
func (d *document) explain(err error) error {
	located, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return errSyntax.About(d.name)
	}
	line, column := located.Position()
	if strings.Contains(err.Error(), "already") {
		return errTwice.About(d.line(line))
	}
	return errSyntax.About(fmt.Sprintf("%s, column %d", d.line(line), column))
}

func (d *document) line(number int) string {
	return strings.TrimPrefix(d.name+", line "+strconv.Itoa(number), ", ")
}

// describe returns "key (file, line N)".
func (d *document) describe(at place) string {
	return at.key + " (" + d.line(1+bytes.Count(d.text[:at.offset], []byte("\n"))) + ")"
}

func (d *document) place(key string, holder place) place {
	if offset, ok := d.offsets[key]; ok {
		return place{key, offset}
	}
	return place{key, holder.offset}
}

func childKey(parent, name string) string {
	if parent == "" {
		return name
	}
	return parent + "." + name
}

// itemKey counts from 1, as the person who wrote the list does.
func itemKey(list string, index int) string { return list + "[" + strconv.Itoa(index+1) + "]" }

func (d *document) locateKeys() {
	var parser unstable.Parser
	parser.Reset(d.text)
	section, items := "", map[string]int{}
	for parser.NextExpression() {
		switch node := parser.Expression(); node.Kind {
		case unstable.KeyValue:
			d.locateValue(d.locateKey(section, node, nil), node.Value())
		case unstable.Table:
			section = d.locateKey("", node, items)
		case unstable.ArrayTable:
			list := d.locateKey("", node, items)
			section = itemKey(list, items[list])
			items[list]++
		}
	}
}

// locateKey follows a dotted key. A part that names a list of sections means its latest item.
func (d *document) locateKey(key string, node *unstable.Node, items map[string]int) string {
	for parts := node.Key(); parts.Next(); {
		if count := items[key]; count > 0 {
			key = itemKey(key, count-1)
		}
		key = childKey(key, string(parts.Node().Data))
		if _, seen := d.offsets[key]; !seen {
			d.offsets[key] = int(parts.Node().Raw.Offset)
		}
	}
	return key
}

func (d *document) locateValue(key string, value *unstable.Node) {
	for index, children := 0, value.Children(); children.Next(); index++ {
		if child := children.Node(); child.Kind == unstable.KeyValue {
			d.locateValue(d.locateKey(key, child, nil), child.Value())
		} else {
			d.locateValue(itemKey(key, index), child)
		}
	}
}
