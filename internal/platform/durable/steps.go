package durable

// A Kind is a kind of step on the way to stable storage.
type Kind string

// The steps that can be made to fail.
const (
	Write      Kind = "write"
	Sync       Kind = "sync"
	SyncFolder Kind = "sync folder"
	// Commit is a database's, and Undo the cleaning up after one that failed.
	Commit Kind = "commit"
	Undo   Kind = "undo"
)

// Interfere is nil, except in a test that makes steps fail. It is set before any write begins.
var Interfere func(kind Kind, path string) error

// Step returns the fault, if any, that [Interfere] gives a step.
func Step(kind Kind, path string) error {
	if Interfere == nil {
		return nil
	}
	return Interfere(kind, path)
}
