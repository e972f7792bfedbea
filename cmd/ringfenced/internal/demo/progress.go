package demo

import (
	"fmt"
	"io"
	"strings"
)

const barWidth = 32

// A progressBar redraws itself on a terminal. Elsewhere it prints its last state alone.
type progressBar struct {
	out     io.Writer
	animate bool
	line    string
}

func (b *progressBar) draw(done, total int64) {
	filled := 0
	if total > 0 {
		filled = int(barWidth * done / total)
	}
	line := fmt.Sprintf("[%s%s] %d of %d captures decided", strings.Repeat("#", filled), strings.Repeat(".", barWidth-filled), done, total)
	if b.animate && line != b.line {
		fmt.Fprint(b.out, "\r", line, "\x1b[K")
	}
	b.line = line
}

func (b *progressBar) finish() {
	if !b.animate {
		fmt.Fprint(b.out, b.line)
	}
	fmt.Fprintln(b.out)
}
