#include "go_asm.h"
#include "textflag.h"

// Go's assembler lacks these instructions. They take the numbers of vector registers in Arm's order, the result first,
// and each name ends in the size of the lanes that it reads.
#define OP(code, d, n, m) WORD $(code | (m)<<16 | (n)<<5 | (d))
#define SMAX16(d, n, m) OP(0x4E606400, d, n, m)
#define SMIN16(d, n, m) OP(0x4E606C00, d, n, m)
#define CMGT16(d, n, m) OP(0x4E603400, d, n, m)
#define SABD16(d, n, m) OP(0x4E607400, d, n, m)
#define SQSUB16(d, n, m) OP(0x4E602C00, d, n, m)
#define USHL16(d, n, m) OP(0x6E604400, d, n, m)
#define SMULL16(d, n, m) OP(0x0E60C000, d, n, m)
#define SMULL2_16(d, n, m) OP(0x4E60C000, d, n, m)
#define UMULL16(d, n, m) OP(0x2E60C000, d, n, m)
#define UMULL2_16(d, n, m) OP(0x6E60C000, d, n, m)
#define SSUBL16(d, n, m) OP(0x0E602000, d, n, m)
#define SSUBL2_16(d, n, m) OP(0x4E602000, d, n, m)
#define SABA32(d, n, m) OP(0x4EA07C00, d, n, m)
#define SADALP16(d, n) OP(0x4E606800, d, n, 0)
#define UADALP32(d, n) OP(0x6EA06800, d, n, 0)
#define SMAXV16(d, n) OP(0x4E70A800, d, n, 0)
#define SMINV16(d, n) OP(0x4E71A800, d, n, 0)
#define SADDLV32(d, n) OP(0x4EB03800, d, n, 0)

#define ZERO(v) VEOR v.B16, v.B16, v.B16

// TOTAL64 adds the two lanes of v into R0. It spoils R1.
#define TOTAL64(v) VMOV v.D[0], R0; VMOV v.D[1], R1; ADD R1, R0

// func unpackBlocks(samples []int16, raw []byte, size, left, right, sign, less int)
TEXT ·unpackBlocks(SB), NOSPLIT, $0-88
	MOVD samples_base+0(FP), R1
	MOVD samples_len+8(FP), R2
	MOVD raw_base+24(FP), R3
	MOVD size+48(FP), R4
	MOVD left+56(FP), R0
	VDUP R0, V4.H8
	MOVD right+64(FP), R0
	NEG  R0, R0
	VDUP R0, V5.H8
	MOVD sign+72(FP), R0
	VDUP R0, V6.H8
	MOVD less+80(FP), R0
	VDUP R0, V7.H8

#define UNPACK \
	USHL16(0, 0, 4); USHL16(1, 1, 4); USHL16(0, 0, 5); USHL16(1, 1, 5); \
	VEOR V6.B16, V0.B16, V0.B16; VEOR V6.B16, V1.B16, V1.B16; \
	VSUB V7.H8, V0.H8, V0.H8; VSUB V7.H8, V1.H8, V1.H8; \
	VST1.P [V0.H8, V1.H8], 32(R1)

	CMP $1, R4
	BEQ bytes

words:
	VLD1.P 32(R3), [V0.B16, V1.B16]
	UNPACK
	SUBS   $16, R2
	BGT    words
	RET

bytes:
	VLD1.P 16(R3), [V2.B16]
	VUXTL  V2.B8, V0.H8
	VUXTL2 V2.B16, V1.H8
	UNPACK
	SUBS   $16, R2
	BGT    bytes
	RET

// func shuffleBlocks(words []byte, order *[16]byte)
TEXT ·shuffleBlocks(SB), NOSPLIT, $0-32
	MOVD words_base+0(FP), R1
	MOVD words_len+8(FP), R2
	MOVD order+24(FP), R0
	VLD1 (R0), [V4.B16]

next:
	VLD1   (R1), [V0.B16, V1.B16]
	VTBL   V4.B16, [V0.B16], V2.B16
	VTBL   V4.B16, [V1.B16], V3.B16
	VST1.P [V2.B16, V3.B16], 32(R1)
	SUBS   $32, R2
	BGT    next
	RET

// func sumBlocks(samples []int16, first, last int, into *Sums)
TEXT ·sumBlocks(SB), NOSPLIT, $0-48
	MOVD samples_base+0(FP), R3
	MOVD samples_len+8(FP), R2
	MOVD first+24(FP), R0
	VDUP R0, V4.H8
	MOVD last+32(FP), R0
	VDUP R0, V5.H8
	MOVD into+40(FP), R4
	ZERO(V8)               // count
	ZERO(V9)               // sum
	ZERO(V10)              // squares
	MOVD $0x7FFF, R0
	VDUP R0, V11.H8        // least
	MOVD $0x8000, R0
	VDUP R0, V12.H8        // most

next:
	VLD1.P 16(R3), [V0.H8]
	CMGT16(1, 4, 0)
	CMGT16(2, 0, 5)
	VORR   V2.B16, V1.B16, V1.B16  // all ones where the sample counts
	VSUB   V1.H8, V8.H8, V8.H8
	SMIN16(2, 0, 11)
	SMAX16(3, 0, 12)
	VBIT   V1.B16, V2.B16, V11.B16
	VBIT   V1.B16, V3.B16, V12.B16
	VAND   V1.B16, V0.B16, V0.B16
	SADALP16(9, 0)
	SMULL16(2, 0, 0)
	SMULL2_16(3, 0, 0)
	VADD   V3.S4, V2.S4, V2.S4     // at most 2³¹, so read as unsigned
	UADALP32(10, 2)
	SUBS   $8, R2
	BGT    next

	VUADDLV V8.H8, V0
	VMOV    V0.S[0], R0
	MOVD    R0, Sums_Count(R4)
	SADDLV32(0, 9)
	VMOV    V0.D[0], R0
	MOVD    R0, Sums_Sum(R4)
	TOTAL64(V10)
	MOVD    R0, Sums_Squares(R4)
	SMINV16(0, 11)
	VMOV    V0.H[0], R0
	MOVH    R0, Sums_Least(R4)
	SMAXV16(0, 12)
	VMOV    V0.H[0], R0
	MOVH    R0, Sums_Most(R4)
	RET

// func countBlocks(samples []int16, a, b int) int
TEXT ·countBlocks(SB), NOSPLIT, $0-48
	MOVD samples_base+0(FP), R3
	MOVD samples_len+8(FP), R2
	MOVD a+24(FP), R0
	VDUP R0, V4.H8
	MOVD b+32(FP), R0
	VDUP R0, V5.H8
	ZERO(V8)

next:
	VLD1.P 16(R3), [V0.H8]
	VCMEQ  V4.H8, V0.H8, V1.H8
	VCMEQ  V5.H8, V0.H8, V2.H8
	VORR   V2.B16, V1.B16, V1.B16
	VSUB   V1.H8, V8.H8, V8.H8
	SUBS   $8, R2
	BGT    next

	VUADDLV V8.H8, V0
	VMOV    V0.S[0], R0
	MOVD    R0, ret+40(FP)
	RET

// ROW loads eight samples, and those one and two to their right.
#define ROW(row, left, here, right) \
	ADD $2, row, R0; ADD $4, row, R1; \
	VLD1.P 16(row), [left.H8]; VLD1 (R0), [here.H8]; VLD1 (R1), [right.H8]

// SQUARE adds (a-b)² to V20 and V21. The distance fits 16 unsigned bits.
#define SQUARE(a, b) SABD16(9, a, b); UMULL16(10, 9, 9); UMULL2_16(11, 9, 9); UADALP32(20, 10); UADALP32(21, 11)

// RIPPLE takes half of the samples. A row's second difference is (left - here) + (right - here), and the
// ripple is the distance between those of the outer rows together and twice that of the middle one.
#define RIPPLE(SUBL) \
	SUBL(9, 0, 1); SUBL(10, 2, 1); SUBL(11, 6, 7); SUBL(12, 8, 7); SUBL(13, 3, 4); SUBL(14, 5, 4); \
	VADD V10.S4, V9.S4, V9.S4; VADD V12.S4, V11.S4, V11.S4; VADD V14.S4, V13.S4, V13.S4; \
	VADD V11.S4, V9.S4, V9.S4; VADD V13.S4, V13.S4, V13.S4; \
	SABA32(22, 9, 13)

// func textureBlocks(above, middle, below *int16, n int) (gradient, ripple int64)
TEXT ·textureBlocks(SB), NOSPLIT, $0-48
	MOVD above+0(FP), R3
	MOVD middle+8(FP), R4
	MOVD below+16(FP), R5
	MOVD n+24(FP), R2
	ZERO(V20)
	ZERO(V21)
	ZERO(V22)

next:
	ROW(R3, V0, V1, V2)
	ROW(R4, V3, V4, V5)
	ROW(R5, V6, V7, V8)
	SQUARE(3, 5)
	SQUARE(1, 7)
	RIPPLE(SSUBL16)
	RIPPLE(SSUBL2_16)
	SUBS $8, R2
	BGT  next

	VADD    V21.D2, V20.D2, V20.D2
	TOTAL64(V20)
	MOVD    R0, gradient+32(FP)
	VUADDLV V22.S4, V0
	VMOV    V0.D[0], R0
	MOVD    R0, ripple+40(FP)
	RET

// ABOVE counts a limit in V2 and V3, for the samples that are above it.
#define ABOVE(limit) CMGT16(8, 0, limit); CMGT16(9, 1, limit); VSUB V8.H8, V2.H8, V2.H8; VSUB V9.H8, V3.H8, V3.H8

// func labelBlocks(bands []uint8, samples *int16, limits *Limits)
TEXT ·labelBlocks(SB), NOSPLIT, $0-40
	MOVD  bands_base+0(FP), R1
	MOVD  bands_len+8(FP), R2
	MOVD  samples+24(FP), R3
	MOVD  limits+32(FP), R0
	VLD4R (R0), [V4.H8, V5.H8, V6.H8, V7.H8]

next:
	VLD1.P 32(R3), [V0.H8, V1.H8]
	ZERO(V2)
	ZERO(V3)
	ABOVE(4)
	ABOVE(5)
	ABOVE(6)
	ABOVE(7)
	VUZP1  V3.B16, V2.B16, V2.B16
	VST1.P [V2.B16], 16(R1)
	SUBS   $16, R2
	BGT    next
	RET

// SAME leaves in a the weight of each byte's bit, where a and b agree.
#define SAME(a, b) VCMEQ b.B16, a.B16, a.B16; VAND V8.B16, a.B16, a.B16

// func markBlocks(ends []uint64, bands *uint8)
TEXT ·markBlocks(SB), NOSPLIT, $0-32
	MOVD ends_base+0(FP), R1
	MOVD ends_len+8(FP), R2
	MOVD bands+24(FP), R3
	MOVD $0x8040201008040201, R0
	VDUP R0, V8.D2

next:
	ADD    $1, R3, R0
	VLD1.P 64(R3), [V0.B16, V1.B16, V2.B16, V3.B16]
	VLD1   (R0), [V4.B16, V5.B16, V6.B16, V7.B16]
	SAME(V0, V4)
	SAME(V1, V5)
	SAME(V2, V6)
	SAME(V3, V7)
	VADDP  V1.B16, V0.B16, V0.B16
	VADDP  V3.B16, V2.B16, V2.B16
	VADDP  V2.B16, V0.B16, V0.B16
	VADDP  V0.B16, V0.B16, V0.B16
	VMOV   V0.D[0], R0
	MVN    R0, R0
	MOVD.P R0, 8(R1)
	SUBS   $1, R2
	BGT    next
	RET

// STEPS8 puts the rises of the next 8 samples in the low byte of a register, and their falls in its third byte.
#define STEPS8(into) \
	VLD1.P 16(R4), [V1.H8]; VLD1.P 16(R3), [V0.H8]; \
	SMAX16(0, 0, 4); SMAX16(1, 1, 4); SMIN16(0, 0, 5); SMIN16(1, 1, 5); \
	SQSUB16(2, 1, 0); SQSUB16(3, 0, 1); CMGT16(2, 2, 6); CMGT16(3, 3, 6); \
	VAND V7.B16, V2.B16, V2.B16; VAND V7.B16, V3.B16, V3.B16; \
	VUADDLV V2.H8, V2; VUADDLV V3.H8, V3; \
	VMOV V2.S[0], into; VMOV V3.S[0], R0; ORR R0<<16, into

// func stepBlocks(marks []uint32, from, to *int16, low, high, least int)
TEXT ·stepBlocks(SB), NOSPLIT, $0-64
	MOVD marks_base+0(FP), R1
	MOVD marks_len+8(FP), R2
	MOVD from+24(FP), R3
	MOVD to+32(FP), R4
	MOVD low+40(FP), R0
	VDUP R0, V4.H8
	MOVD high+48(FP), R0
	VDUP R0, V5.H8
	MOVD least+56(FP), R0
	VDUP R0, V6.H8
	MOVD $0x0008000400020001, R0 // each lane's bit
	VMOV R0, V7.D[0]
	LSL  $4, R0
	VMOV R0, V7.D[1]

next:
	STEPS8(R5)
	STEPS8(R6)
	ORR    R6<<8, R5
	MOVW.P R5, 4(R1)
	SUBS   $1, R2
	BGT    next
	RET
