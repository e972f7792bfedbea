//go:build amd64 || arm64

package vector

import "golang.org/x/sys/cpu"

// accelerated is changed only by tests.
var accelerated = cpu.X86.HasAVX2 || cpu.ARM64.HasASIMD

// Each of these takes one or more whole blocks, and checks no bounds.

//go:noescape
func unpackBlocks(samples []int16, raw []byte, size, left, right, sign, less int)

//go:noescape
func shuffleBlocks(words []byte, order *[16]byte)

//go:noescape
func sumBlocks(samples []int16, first, last int, into *Sums)

//go:noescape
func countBlocks(samples []int16, a, b int) int

// textureBlocks reads n+2 samples of each row.
//
//go:noescape
func textureBlocks(above, middle, below *int16, n int) (gradient, ripple int64)

//go:noescape
func labelBlocks(bands []uint8, samples *int16, limits *Limits)

//go:noescape
func markBlocks(ends []uint64, bands *uint8)

//go:noescape
func stepBlocks(marks []uint32, from, to *int16, low, high, least int)
