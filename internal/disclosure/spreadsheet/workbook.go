package spreadsheet

import (
	"bytes"
	"errors"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	// Two characters that no text holds stand for a line break within a cell, and for a formula without a result.
	lineBreak, uncalculated = "\ufdd0", "\ufdd1"
	// noFolder keeps the library from putting a part of a large workbook on the disk.
	noFolder = os.DevNull
	isoDate  = "yyyy-mm-dd"
)

var (
	errWorkbook = fault.New("bad_workbook", "the workbook is damaged, cut short, or no .xlsx file", "save it again as an Excel workbook, or as CSV UTF-8")
	errNoSheet  = fault.New("unknown_sheet", "the workbook has no such sheet", "compare the name with its tab")
	errSheets   = fault.New("several_sheets", "more than one sheet of the workbook has these columns", "name the sheet, or save a copy with that one alone")
	errFormula  = fault.New("uncalculated_formula", "a cell has a formula that was never worked out", "open the workbook in a spreadsheet, and save it again")

	formulaCell = regexp.MustCompile(`<c( [^>]*)?>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)(<v ?/>|<v></v>)?</c>`)
	// formatExtras are a number format's literal text, colours and locale.
	formatExtras = regexp.MustCompile(`"[^"]*"|\[[^\]]*\]|[\\_*].`)
	paddedFormat = regexp.MustCompile(`^00+(\\?-0+)*$`)
)

// A sheet is a workbook's rows as CSV with commas, a line for each.
type sheet struct {
	text  []byte
	width int
}

// readWorkbook returns the sheet that options name, or else the one with most of their columns.
func readWorkbook(from io.Reader, options Options) (found sheet, err error) {
	file, err := io.ReadAll(io.LimitReader(from, maxWorkbookBytes+1))
	if err != nil {
		return found, fault.Wrap(err, "read the file")
	}
	limit := unpackedLimit(len(file), options.MaxRows)
	if err := checkPackage(file, limit); err != nil {
		return found, err
	}
	if crash := fault.Catch(func() error {
		found, err = chooseSheet(file, limit, options)
		return nil
	}); crash != nil {
		return found, errWorkbook
	}
	return found, err
}

func chooseSheet(file []byte, limit int, options Options) (sheet, error) {
	book, err := excelize.OpenReader(bytes.NewReader(file), excelize.Options{
		UnzipSizeLimit: int64(limit), UnzipXMLSizeLimit: int64(limit), TmpDir: noFolder, ShortDatePattern: isoDate,
	})
	if err != nil {
		return sheet{}, errWorkbook
	}
	defer book.Close()
	showValues(book)
	markFormulas(book)
	names := book.GetSheetList()
	if options.Sheet != "" {
		i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, options.Sheet) })
		if i < 0 {
			return sheet{}, errNoSheet.About(options.Sheet)
		}
		return readSheet(book, names[i], excelize.TotalRows, limit)
	}
	if len(names) == 0 || len(names) > maxSheets {
		return sheet{}, errWorkbook
	}
	var best []string
	most := 0
	for _, name := range names {
		start, err := readSheet(book, name, sampleRows, limit)
		if err != nil {
			return sheet{}, err
		}
		merit := findLayout(start.text, options, start.width).merit
		switch visible := !isHidden(book, name); {
		case !visible || len(merit) == 0 || merit[0] < most:
		case merit[0] > most:
			best, most = []string{name}, merit[0]
		default:
			best = append(best, name)
		}
	}
	if len(best) > 1 && most > 0 {
		return sheet{}, errSheets
	}
	return readSheet(book, append(best, names[0])[0], excelize.TotalRows, limit)
}

func isHidden(book *excelize.File, name string) bool {
	for _, s := range book.WorkBook.Sheets.Sheet {
		if s.Name == name {
			return s.State != "" && s.State != "visible"
		}
	}
	return false
}

// showValues replaces the number formats, which would round a number or drop a date's century.
// A date then reads as YYYY-MM-DD, and a number as it is stored, with any zeros that its format puts in front.
func showValues(book *excelize.File) {
	// The library has no format with the first number, and then gives the value as it is. The second is its ShortDatePattern.
	const unformatted, shortDate = -1, 14
	if book.Styles == nil || book.Styles.CellXfs == nil {
		return
	}
	codes := map[int]string{}
	if book.Styles.NumFmts != nil {
		for _, format := range book.Styles.NumFmts.NumFmt {
			if codes[format.NumFmtID] = strings.ToLower(format.FormatCode); format.NumFmtID == shortDate {
				format.FormatCode = isoDate
			}
		}
	}
	for i := range book.Styles.CellXfs.Xf {
		style := &book.Styles.CellXfs.Xf[i]
		if style.NumFmtID == nil {
			continue
		}
		id := *style.NumFmtID
		code, isCustom := codes[id]
		bare := formatExtras.ReplaceAllString(code, "")
		isBuiltInDate := 14 <= id && id <= 17 || id == 22 || 27 <= id && id <= 36 && id != 32 && id != 33 || 50 <= id && id <= 58
		switch {
		case strings.ContainsAny(bare, "yd") && bare != "standard", strings.Contains(bare, "mmm"), !isCustom && isBuiltInDate:
			style.NumFmtID = new(shortDate)
		case paddedFormat.MatchString(code), strings.Contains(bare, ":"), !isCustom && 18 <= id && id <= 21:
		default:
			style.NumFmtID = new(unformatted)
		}
	}
}

// markFormulas gives a value to those that have none, which would read as empty cells.
func markFormulas(book *excelize.File) {
	book.Pkg.Range(func(name, part any) bool {
		if content, _ := part.([]byte); bytes.Contains(content, []byte("</f>")) {
			book.Pkg.Store(name, formulaCell.ReplaceAllFunc(content, func(cell []byte) []byte {
				parts := formulaCell.FindSubmatch(cell)
				if bytes.Contains(parts[1], []byte(`t="str"`)) && len(parts[2]) > 0 {
					return cell // its result is empty text
				}
				return slices.Concat([]byte("<c"), parts[1], []byte(` t="str"><v>`+uncalculated+"</v></c>"))
			}))
		}
		return true
	})
}

func readSheet(book *excelize.File, name string, mostRows, mostBytes int) (s sheet, err error) {
	rows, err := book.Rows(name)
	if err != nil {
		return s, errWorkbook
	}
	defer rows.Close()
	var text bytes.Buffer
	w, oneLine := NewWriter(&text), strings.NewReplacer("\r\n", lineBreak, "\n", lineBreak, "\r", lineBreak)
	for line := 1; line <= mostRows && rows.Next(); line++ {
		cells, err := rows.Columns()
		if err != nil {
			return s, errWorkbook
		}
		size := 0
		for i, cell := range cells {
			cells[i], size = oneLine.Replace(strings.TrimSpace(cell)), size+len(cell)
		}
		// Rows are padded to one width, and one text may stand in any number of cells.
		cells = withoutEmptyTail(cells)
		if s.width = max(s.width, len(cells)); s.width > maxColumns || size > maxRowBytes || max(text.Len(), line*s.width) > mostBytes {
			return s, ErrTooLarge.With("line", int64(line))
		}
		w.Write(cells...)
	}
	if rows.Error() != nil || w.Flush() != nil {
		return s, errWorkbook
	}
	s.text = text.Bytes()
	return s, nil
}

// restore undoes the marks in a row of a workbook. A formula without a result is refused if its column may be wanted.
func (r *Reader) restore(row Row) error {
	for i, cell := range row.Cells {
		if cell == uncalculated {
			if len(r.options.Columns) == 0 || slices.ContainsFunc(r.options.Columns, func(name string) bool { return Key(name) == Key(r.Header[i]) }) {
				return errFormula.With("line", int64(row.Line)).With("column", int64(i+1))
			}
			cell = ""
		}
		row.Cells[i] = strings.ReplaceAll(cell, lineBreak, "\n")
	}
	return nil
}

// Workbook returns an .xlsx file of one sheet, in which every cell is text. cells gives each row, and may reuse its slice.
func Workbook(rows int, cells func(row int) []string) ([]byte, error) {
	const asText = 49
	if rows > excelize.TotalRows {
		return nil, errWorkbookSize
	}
	book := excelize.NewFile(excelize.Options{TmpDir: noFolder})
	defer book.Close()
	style, err := book.NewStyle(&excelize.Style{NumFmt: asText})
	if err != nil {
		return nil, err
	}
	w, err := book.NewStreamWriter(book.GetSheetName(0))
	for row := 0; row < rows && err == nil; row++ {
		var values []any
		for _, cell := range cells(row) {
			if len(cell) > excelize.TotalCellChars {
				return nil, errWorkbookSize
			}
			values = append(values, excelize.Cell{StyleID: style, Value: cell})
		}
		err = w.SetRow("A"+strconv.Itoa(row+1), values)
	}
	if err != nil {
		return nil, fault.Wrap(err, "write the workbook")
	}
	var file bytes.Buffer
	err = errors.Join(w.Flush(), book.Write(&file))
	return file.Bytes(), fault.Wrap(err, "write the workbook")
}

var errWorkbookSize = fault.New("sheet_too_large", "a workbook holds at most 1,048,576 rows, and 32,767 characters in a cell", "write CSV or Parquet")
