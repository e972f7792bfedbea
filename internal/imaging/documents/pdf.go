package documents

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/confined"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	mostPages    = 50
	mostPDFBytes = 128 << 20
	// pageSide is about 150 dots to the inch on A4.
	pageSide = "1750"
	pngMagic = "\x89PNG\r\n\x1a\n"
)

func isPDF(file *io.SectionReader) bool {
	start := make([]byte, 1024) // readers accept anything before the mark, up to here
	n, _ := file.ReadAt(start, 0)
	return bytes.Contains(start[:n], []byte("%PDF-"))
}

// readPDF has Poppler draw the pages, so that no browser ever gets the file with its scripts, links and attachments.
func readPDF(ctx context.Context, file *io.SectionReader, doc *wire.Document) error {
	if file.Size() > mostPDFBytes {
		doc.NotShown = append(doc.NotShown, "The PDF is over 128 MiB. A desktop program can read it through the mount.")
		return nil
	}
	run := func(program string, args ...string) ([]byte, error) {
		command := confined.Command{Program: program, Args: args, Timeout: time.Minute, Memory: 2 << 30, MaxOutput: 64 << 20}
		return command.Stream(ctx, func(w io.Writer) error {
			_, err := io.Copy(w, io.NewSectionReader(file, 0, file.Size()))
			return err
		})
	}
	var pictures []byte
	text, err := run("pdftotext", "-layout", "-l", strconv.Itoa(mostPages+1), confined.InputPath, "-")
	if err == nil {
		pictures, err = run("pdftoppm", "-png", "-scale-to", pageSide, "-l", strconv.Itoa(mostPages), confined.InputPath)
	}
	if errors.Is(err, confined.ErrMissing) {
		doc.NotShown = append(doc.NotShown, "Showing a PDF needs Poppler. Install the package poppler-utils on the workstation.")
		return nil
	}
	if err != nil && !errors.Is(err, confined.ErrFailed) {
		return err
	}
	texts := strings.Split(strings.TrimSuffix(strings.ToValidUTF8(string(text), ""), "\f"), "\f")
	for i, picture := range splitPNGs(pictures) {
		doc.Pages = append(doc.Pages, wire.Page{PNG: picture})
		if i < len(texts) {
			doc.Pages[i].Text = strings.TrimRight(texts[i], " \n")
		}
	}
	switch {
	case doc.Pages == nil:
		doc.NotShown = append(doc.NotShown, "The PDF is damaged, needs a password or is too heavy to draw. Try a desktop program, through the mount.")
	case len(doc.Pages) == mostPages && len(texts) > mostPages:
		doc.NotShown = append(doc.NotShown, "Only the first 50 pages are shown. A desktop program can read the rest through the mount.")
	}
	return nil
}

// splitPNGs returns the whole files among those that were written one after another.
func splitPNGs(all []byte) (files [][]byte) {
	const aroundChunk = 12
	for end := len(pngMagic); bytes.HasPrefix(all, []byte(pngMagic)) && end+aroundChunk <= len(all); {
		isLast := string(all[end+4:end+8]) == "IEND"
		if end += aroundChunk + int(min(binary.BigEndian.Uint32(all[end:]), uint32(len(all)))); isLast && end <= len(all) {
			files, all, end = append(files, all[:end]), all[end:], len(pngMagic)
		}
	}
	return files
}
