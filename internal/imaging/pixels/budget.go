package pixels

import "github.com/ringfence/ringfence/internal/imaging/dicom"

// ShareOfBudget returns how much of a budget of memory to set aside for decoding an image:
// so much that at most 32 are decoded at once, and no more than all of it.
func ShareOfBudget(data *dicom.DataSet, budget int64) int64 {
	// A frame is in memory as it was stored, as it was decoded and as it is sent.
	const copiesOfAFrame, mostAtOnce = 3, 32
	d := data.DescribePixels()
	// In floating point, since a header may claim anything.
	bytes := copiesOfAFrame * float64(d.Rows) * float64(d.Columns) * float64(d.Samples) * float64(d.BitsAllocated) / 8
	return int64(min(max(bytes, float64(budget/mostAtOnce)), float64(budget)))
}
