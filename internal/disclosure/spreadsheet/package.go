package spreadsheet

import (
	"archive/zip"
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"path"
	"strconv"
	"strings"
)

const (
	maxWorkbookBytes = 128 << 20
	maxUnpackedBytes = 512 << 20
	maxSheets        = 256
	maxParts         = 4096
	maxDepth         = 64
	// elementsHeld is what the library may hold at once, of a row or of a small file's other parts.
	elementsHeld = 200_000
)

// unpackedLimit keeps a workbook's memory in proportion to its size, and to the rows that are allowed.
func unpackedLimit(size, maxRows int) int {
	const least, packing, bytesInRow = 16 << 20, 100, 1 << 10
	limit := min(maxUnpackedBytes, least+packing*size)
	if maxRows > 0 {
		limit = min(limit, least+bytesInRow*maxRows)
	}
	return limit
}

// A survey reads a workbook's parts before the library does, which takes a damaged part for a short one and holds most parts whole.
type survey struct {
	// room is the elements that the parts which are no sheets may still have.
	room int
	// texts counts the shared ones, and textsNeeded is past the last that a cell refers to.
	texts, textsNeeded int
}

func checkPackage(file []byte, limit int) error {
	if len(file) > maxWorkbookBytes {
		return ErrTooLarge.With("most bytes", maxWorkbookBytes)
	}
	archive, err := zip.NewReader(bytes.NewReader(file), int64(len(file)))
	if err != nil || len(archive.File) > maxParts {
		return errWorkbook
	}
	s, left := survey{room: elementsHeld + len(file)}, uint64(limit)
	for _, part := range archive.File {
		if part.UncompressedSize64 > left {
			return ErrTooLarge.With("most bytes unpacked", int64(limit))
		}
		left -= part.UncompressedSize64
	}
	for _, part := range archive.File {
		if err := s.read(part); errors.Is(err, ErrTooLarge) {
			return err
		} else if err != nil {
			return errWorkbook
		}
	}
	if s.textsNeeded > s.texts {
		return errWorkbook
	}
	return nil
}

func (s *survey) read(part *zip.File) error {
	content, err := part.Open()
	if err != nil {
		return err
	}
	defer content.Close()
	if kind := strings.ToLower(path.Ext(part.Name)); kind == ".xml" || kind == ".rels" {
		if err := s.walk(xml.NewDecoder(content), strings.EqualFold(part.Name, "xl/sharedStrings.xml")); err != nil {
			return err
		}
	}
	_, err = io.Copy(io.Discard, content) //nolint:gosec // The reader stops at the size that was declared, and checks the sum.
	return err
}

func (s *survey) walk(decoder *xml.Decoder, holdsTexts bool) error {
	// The parts that hold cells are in UTF-8. Others need only be well formed.
	decoder.CharsetReader = func(_ string, text io.Reader) (io.Reader, error) { return text, nil }
	var isSheet, isShared, inValue bool
	for depth, inRow, lastRow := 0, 0, 0; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch token := token.(type) {
		case xml.StartElement:
			name := token.Name.Local
			depth, inRow, inValue, isSheet = depth+1, inRow+1, name == "v", isSheet || depth == 0 && name == "worksheet"
			switch {
			case !isSheet:
				if s.room, inRow = s.room-1, 0; holdsTexts && depth == 2 && name == "si" {
					s.texts++
				}
			case name == "c":
				isShared = attribute(token, "t") == "s"
			case name == "row" && depth == 3:
				row, err := strconv.Atoi(attribute(token, "r"))
				if err != nil {
					row = lastRow + 1
				}
				if row <= lastRow {
					return errWorkbook
				}
				inRow, lastRow = 0, row
			case depth <= 3:
				inRow = 0
			}
			if depth > maxDepth || s.room < 0 || inRow > elementsHeld {
				return ErrTooLarge
			}
		case xml.EndElement:
			depth, inValue = depth-1, false
		case xml.CharData:
			if inValue && isShared {
				index, err := strconv.ParseUint(strings.TrimSpace(string(token)), 10, 31)
				if err != nil {
					return err
				}
				s.textsNeeded = max(s.textsNeeded, int(index)+1)
			}
		}
	}
}

func attribute(element xml.StartElement, name string) string {
	for _, a := range element.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
