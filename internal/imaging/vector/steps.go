package vector

import "math"

// Steps marks where to differs sharply from from, once their samples are brought within shown. Each word of marks
// stands for 16 samples, or for the last few. Its low half has a bit for each that rises by more than least, which
// is not negative, and its high half for each that falls as far. No step counts for more than the largest sample.
func Steps(marks []uint32, from, to []int16, shown Span, least int16) {
	marks, to = marks[:(len(from)+block-1)/block], to[:len(from)]
	for n := lead(len(from)); n > 0; n = lead(len(from)) {
		stepBlocks(marks[:n/block], &from[0], &to[0], int(shown.First), int(shown.Last), int(least))
		marks, from, to = marks[n/block:], from[n:], to[n:]
	}
	clear(marks)
	within := func(sample int16) int32 { return int32(min(max(sample, shown.First), shown.Last)) }
	for x := range from {
		if step := min(max(within(to[x])-within(from[x]), -math.MaxInt16), math.MaxInt16); step > int32(least) {
			marks[x/block] |= 1 << (x % block)
		} else if -step > int32(least) {
			marks[x/block] |= 1 << (block + x%block)
		}
	}
}
