package audit

import (
	"bytes"
	"encoding/base64"
	"strings"

	"golang.org/x/mod/sumdb/tlog"
)

// A root says that some event changed, but not which. So an exported checkpoint
// carries marks: the start of the hash of each event since the one before. They
// prove nothing and only point. They have the form of a second signature, which
// any reader of signed notes passes over.
type marks []byte

const (
	markSize     = 4
	marksPrefix  = "— marks "
	marksVersion = "\x00\x00\x00\x01" // where a signature has its key's hash
)

func (m marks) with(event tlog.Hash) marks { return append(m, event[:markSize]...) }

func (m marks) line() string {
	if len(m) == 0 {
		return ""
	}
	return marksPrefix + base64.StdEncoding.EncodeToString(append([]byte(marksVersion), m...)) + "\n"
}

// cutMarks splits an exported checkpoint into the signed note and the line of marks, if any.
func cutMarks(exported string) (signed, line string) {
	if at := strings.Index(exported, "\n"+marksPrefix); at >= 0 {
		return exported[:at+1], exported[at+1:]
	}
	return exported, ""
}

// firstDifference returns the number of the first event that line marks otherwise than m.
func (m marks) firstDifference(line string) (int, bool) {
	other, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(line, marksPrefix))
	other = bytes.TrimPrefix(other, []byte(marksVersion))
	for i := range min(len(m), len(other)) {
		if m[i] != other[i] {
			return i / markSize, true
		}
	}
	return 0, false
}
