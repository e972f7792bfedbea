// Package prompt asks for what must stay out of a command line, and so out of the shell's history.
package prompt

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errInput = fault.New("no_input", "cannot read an answer", "type it at the terminal, or give each answer as a line of standard input")

// A Prompter asks at a terminal, or reads lines from a pipe.
type Prompter struct {
	// Err is the first failure. After it, every answer is empty.
	Err error

	command  *cobra.Command
	lines    *bufio.Reader
	terminal *os.File
}

// New returns a prompter on a command's standard input.
func New(command *cobra.Command) *Prompter {
	p := &Prompter{command: command, lines: bufio.NewReader(io.LimitReader(command.InOrStdin(), 8<<10))}
	if file, ok := command.InOrStdin().(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		p.terminal = file
	}
	return p
}

// AtTerminal reports whether a person is typing.
func (p *Prompter) AtTerminal() bool { return p.terminal != nil }

// Line returns an answer that is shown as it is typed.
func (p *Prompter) Line(question string) string {
	if p.Err != nil {
		return ""
	}
	if p.AtTerminal() {
		fmt.Fprint(p.command.ErrOrStderr(), question+": ")
	}
	line, _ := p.lines.ReadString('\n')
	if line == "" {
		p.Err = errInput
	}
	return strings.TrimRight(line, "\r\n")
}

// Secret returns one that is not.
func (p *Prompter) Secret(question string) string {
	if p.Err != nil || !p.AtTerminal() {
		return p.Line(question)
	}
	fmt.Fprint(p.command.ErrOrStderr(), question+": ")
	typed, err := term.ReadPassword(int(p.terminal.Fd()))
	if fmt.Fprintln(p.command.ErrOrStderr()); err != nil {
		p.Err = errInput
	}
	return string(typed)
}
