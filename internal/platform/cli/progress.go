package cli

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

const barWidth = 32

// A Progress bar redraws itself if Animate is set. Otherwise it prints its last state alone.
type Progress struct {
	Out     io.Writer
	Animate bool
	// Counts says what is counted, such as "files measured".
	Counts string
	line   string
}

// IsTerminal reports whether a person is likely to watch what is written to out.
func IsTerminal(out io.Writer) bool {
	file, isFile := out.(*os.File)
	return isFile && term.IsTerminal(int(file.Fd()))
}

// Draw shows how far the work has come.
func (b *Progress) Draw(done, total int64) {
	filled := 0
	if total > 0 {
		filled = int(barWidth * min(max(done, 0), total) / total)
	}
	line := fmt.Sprintf("[%s%s] %d of %d %s", strings.Repeat("#", filled), strings.Repeat(".", barWidth-filled), done, total, b.Counts)
	if b.Animate && line != b.line {
		fmt.Fprint(b.Out, "\r", line, "\x1b[K")
	}
	b.line = line
}

// Clear takes the bar off the terminal until it is drawn again.
func (b *Progress) Clear() {
	if b.Animate && b.line != "" {
		fmt.Fprint(b.Out, "\r\x1b[K")
		b.line = ""
	}
}

// Finish leaves the last state on a line of its own.
func (b *Progress) Finish() {
	if !b.Animate {
		fmt.Fprint(b.Out, b.line)
	}
	fmt.Fprintln(b.Out)
}
