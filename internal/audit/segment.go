package audit

// A Checkpoint is a tree with the signer's word on it.
type Checkpoint struct {
	Tree Tree
	Note string
}

// A Segment is the events from one checkpoint to the next, each as its stored
// JSON. It can be checked without the events before it.
type Segment struct {
	Start  Tree
	Events [][]byte
	Checkpoint
}

// Checkpoint signs a tree.
func (s *Signer) Checkpoint(tree Tree) (Checkpoint, error) {
	signed, err := s.sign(checkpointText(s.note.Name(), tree))
	return Checkpoint{tree, signed}, err
}

// Signed reports whether a checkpoint's note is this signer's word on its tree.
func (s *Signer) Signed(checkpoint Checkpoint) bool {
	key, err := parseKey(s.PublicKey)
	if err != nil {
		return false
	}
	claimed, ok := openCheckpoint(checkpoint.Note, key)
	return ok && claimed.holdsFor(checkpoint.Tree)
}
