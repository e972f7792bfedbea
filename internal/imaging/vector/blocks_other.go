//go:build !amd64 && !arm64

package vector

var accelerated = false

const noAssembly = "vector: this architecture has no assembly"

func unpackBlocks([]int16, []byte, int, int, int, int, int)    { panic(noAssembly) }
func shuffleBlocks([]byte, *[16]byte)                          { panic(noAssembly) }
func sumBlocks([]int16, int, int, *Sums)                       { panic(noAssembly) }
func countBlocks([]int16, int, int) int                        { panic(noAssembly) }
func textureBlocks(*int16, *int16, *int16, int) (int64, int64) { panic(noAssembly) }
func labelBlocks([]uint8, *int16, *Limits)                     { panic(noAssembly) }
func markBlocks([]uint64, *uint8)                              { panic(noAssembly) }
func stepBlocks([]uint32, *int16, *int16, int, int, int)       { panic(noAssembly) }
