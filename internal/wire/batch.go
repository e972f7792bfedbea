package wire

import (
	"encoding/binary"
	"encoding/json"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const (
	// BatchPath takes a [Batch] by POST, followed by its sealed objects in order.
	BatchPath = "/v1/batches"
	// RunHeader names the run of a capture that is uploaded alone.
	RunHeader = "Ringfence-Run"
	// MaxBatchCaptures bounds a batch. Each of them is at most [ResumableBytes].
	MaxBatchCaptures = 64

	batchPrefix   = "RFBATCH\x01"
	maxBatchBytes = MaxBatchCaptures*(MaxManifestBytes+256) + 64*MaxBatch
)

// ErrBatch reports a batch whose head cannot be read.
var ErrBatch = fault.New("bad_batch", "the batch is damaged, too large or of another format",
	"check that the edge and the workstation run compatible releases")

// A Batch is captures that travel together. A run is what came in one association or one scan of a folder.
type Batch struct {
	Captures []BatchCapture `json:"captures"`
	// Ended are up to [MaxBatch] runs whose every capture has had its receipt.
	Ended []rings.ID `json:"ended,omitempty"`
}

// A BatchCapture describes one sealed object.
type BatchCapture struct {
	Manifest json.RawMessage `json:"manifest"`
	Size     int64           `json:"size"`
	Run      rings.ID        `json:"run,omitzero"`
}

// Head returns what precedes the objects: a prefix with the version, a length, and the batch as JSON.
func (b Batch) Head() ([]byte, error) {
	text, err := json.Marshal(b)
	return append(binary.BigEndian.AppendUint32([]byte(batchPrefix), uint32(len(text))), text...), err
}

// ReadBatch reads a head, and leaves body at the first object.
func ReadBatch(body io.Reader) (b Batch, err error) {
	var start [len(batchPrefix) + 4]byte
	if _, err := io.ReadFull(body, start[:]); err != nil {
		return b, ErrBatch.Because(err)
	}
	length := int64(binary.BigEndian.Uint32(start[len(batchPrefix):]))
	if string(start[:len(batchPrefix)]) != batchPrefix || length > maxBatchBytes {
		return b, ErrBatch
	}
	text := make([]byte, length)
	if _, err := io.ReadFull(body, text); err != nil {
		return b, ErrBatch.Because(err)
	}
	if json.Unmarshal(text, &b) != nil || len(b.Captures) > MaxBatchCaptures || len(b.Ended) > MaxBatch ||
		slices.ContainsFunc(b.Captures, func(c BatchCapture) bool { return c.Size < 1 || c.Size > ResumableBytes }) {
		return Batch{}, ErrBatch
	}
	return b, nil
}

// A BatchReceipt has an answer for each capture of a batch, in its order.
type BatchReceipt struct {
	Version  int           `json:"version"`
	Captures []BatchAnswer `json:"captures"`
}

// A BatchAnswer has the HTTP status that the capture would have had alone, and its receipt or the reason.
type BatchAnswer struct {
	Status  int        `json:"status"`
	Receipt Receipt    `json:"receipt,omitzero"`
	Code    rings.Code `json:"code,omitempty"`
}
