#include "go_asm.h"
#include "textflag.h"

// SPREAD fills y, whose lower half is x, with the 16 bits at the bottom of AX. PAIRS does so with 32 bits.
#define SPREAD(x, y) VMOVD AX, x; VPBROADCASTW x, y
#define PAIRS(bits, x, y) MOVL $bits, AX; VMOVD AX, x; VPBROADCASTD x, y

// TOTAL32 and TOTAL64 add up the lanes of y into a register. They spoil y and X0.
#define TOTAL32(x, y, into) \
	VEXTRACTI128 $1, y, X0; VPADDD X0, x, x; \
	VPSHUFD $0x4E, x, X0; VPADDD X0, x, x; \
	VPSHUFD $0xB1, x, X0; VPADDD X0, x, x; \
	VMOVD x, into; MOVLQSX into, into
#define TOTAL64(x, y, into) \
	VEXTRACTI128 $1, y, X0; VPADDQ X0, x, x; \
	VPSHUFD $0x4E, x, X0; VPADDQ X0, x, x; \
	VMOVQ x, into

// WIDEN adds the unsigned 32-bit lanes of y to the 64-bit lanes of sum. It spoils y and spare, and needs zero in Y15.
#define WIDEN(y, spare, sum) \
	VPSRLQ $32, y, spare; VPBLENDD $0xAA, Y15, y, y; \
	VPADDQ spare, y, y; VPADDQ y, sum, sum

// func unpackBlocks(samples []int16, raw []byte, size, left, right, sign, less int)
TEXT ·unpackBlocks(SB), NOSPLIT, $0-88
	MOVQ  samples_base+0(FP), DI
	MOVQ  samples_len+8(FP), CX
	MOVQ  raw_base+24(FP), SI
	MOVQ  size+48(FP), DX
	VMOVQ left+56(FP), X1
	VMOVQ right+64(FP), X2
	MOVQ  sign+72(FP), AX
	SPREAD(X3, Y3)
	MOVQ  less+80(FP), AX
	SPREAD(X4, Y4)
	XORQ  BX, BX

#define UNPACK VPSLLW X1, Y0, Y0; VPSRLW X2, Y0, Y0; VPXOR Y3, Y0, Y0; VPSUBW Y4, Y0, Y0; VMOVDQU Y0, (DI)(BX*2)

	CMPQ DX, $1
	JEQ  bytes

words:
	VMOVDQU (SI)(BX*2), Y0
	UNPACK
	ADDQ    $16, BX
	CMPQ    BX, CX
	JLT     words
	VZEROUPPER
	RET

bytes:
	VPMOVZXBW (SI)(BX*1), Y0
	UNPACK
	ADDQ      $16, BX
	CMPQ      BX, CX
	JLT       bytes
	VZEROUPPER
	RET

// func shuffleBlocks(words []byte, order *[16]byte)
TEXT ·shuffleBlocks(SB), NOSPLIT, $0-32
	MOVQ           words_base+0(FP), SI
	MOVQ           words_len+8(FP), CX
	MOVQ           order+24(FP), AX
	VBROADCASTI128 (AX), Y1

next:
	VMOVDQU (SI), Y0
	VPSHUFB Y1, Y0, Y0
	VMOVDQU Y0, (SI)
	ADDQ    $32, SI
	SUBQ    $32, CX
	JGT     next
	VZEROUPPER
	RET

// func sumBlocks(samples []int16, first, last int, into *Sums)
TEXT ·sumBlocks(SB), NOSPLIT, $0-48
	MOVQ    samples_base+0(FP), SI
	MOVQ    samples_len+8(FP), CX
	MOVQ    first+24(FP), AX
	SPREAD(X4, Y4)
	MOVQ    last+32(FP), AX
	SPREAD(X5, Y5)
	MOVQ    into+40(FP), DI
	PAIRS(0x00010001, X6, Y6)
	PAIRS(0x7FFF7FFF, X7, Y7)
	VPXOR   Y15, Y15, Y15
	VMOVDQA Y15, Y8           // count
	VMOVDQA Y15, Y9           // sum
	VMOVDQA Y15, Y10          // squares

	// Unsigned, the most of sample^0x7FFF is the least sample, the most of sample^0x8000 is the most, and zero changes neither.
	VPADDW  Y6, Y7, Y13
	VMOVDQA Y15, Y11
	VMOVDQA Y15, Y12

next:
	VMOVDQU  (SI), Y0
	VPCMPGTW Y0, Y4, Y1
	VPCMPGTW Y5, Y0, Y2
	VPOR     Y2, Y1, Y1   // all ones where the sample counts
	VPSUBW   Y1, Y8, Y8
	VPXOR    Y7, Y0, Y2
	VPXOR    Y13, Y0, Y3
	VPAND    Y1, Y2, Y2
	VPAND    Y1, Y3, Y3
	VPMAXUW  Y2, Y11, Y11
	VPMAXUW  Y3, Y12, Y12
	VPAND    Y1, Y0, Y0
	VPMADDWD Y6, Y0, Y2
	VPADDD   Y2, Y9, Y9
	VPMADDWD Y0, Y0, Y0   // at most 2³¹, so read as unsigned
	WIDEN(Y0, Y2, Y10)
	ADDQ     $32, SI
	SUBQ     $16, CX
	JGT      next

// MOST puts the complement of the greatest unsigned word of y in AX. It needs all ones in X1.
#define MOST(x, y) VEXTRACTI128 $1, y, X0; VPMAXUW X0, x, x; VPXOR X1, x, x; VPHMINPOSUW x, x; VMOVD x, AX

	VPMADDWD Y6, Y8, Y8
	TOTAL32(X8, Y8, AX)
	MOVQ     AX, Sums_Count(DI)
	TOTAL32(X9, Y9, AX)
	MOVQ     AX, Sums_Sum(DI)
	TOTAL64(X10, Y10, AX)
	MOVQ     AX, Sums_Squares(DI)
	VPCMPEQW X1, X1, X1
	MOST(X11, Y11)
	XORL     $0x8000, AX
	MOVW     AX, Sums_Least(DI)
	MOST(X12, Y12)
	XORL     $0x7FFF, AX
	MOVW     AX, Sums_Most(DI)
	VZEROUPPER
	RET

// func countBlocks(samples []int16, a, b int) int
TEXT ·countBlocks(SB), NOSPLIT, $0-48
	MOVQ  samples_base+0(FP), SI
	MOVQ  samples_len+8(FP), CX
	MOVQ  a+24(FP), AX
	SPREAD(X4, Y4)
	MOVQ  b+32(FP), AX
	SPREAD(X5, Y5)
	VPXOR Y8, Y8, Y8

next:
	VMOVDQU  (SI), Y0
	VPCMPEQW Y0, Y4, Y1
	VPCMPEQW Y0, Y5, Y2
	VPOR     Y2, Y1, Y1
	VPSUBW   Y1, Y8, Y8
	ADDQ     $32, SI
	SUBQ     $16, CX
	JGT      next

	PAIRS(0x00010001, X6, Y6)
	VPMADDWD Y6, Y8, Y8
	TOTAL32(X8, Y8, AX)
	MOVQ     AX, ret+40(FP)
	VZEROUPPER
	RET

// SQUARE sums s and s², where s is |a-b| - 2¹⁵, since the multiplication is signed.
#define SQUARE(a, b) \
	VMOVDQU a, Y0; VMOVDQU b, Y1; \
	VPMAXSW Y0, Y1, Y2; VPMINSW Y0, Y1, Y3; VPSUBW Y3, Y2, Y2; VPXOR Y7, Y2, Y2; \
	VPMADDWD Y6, Y2, Y3; VPADDD Y3, Y12, Y12; \
	VPMADDWD Y2, Y2, Y2; WIDEN(Y2, Y3, Y13)

// BEND puts a row's second differences, in 32 bits, in even and odd.
#define BEND(row, even, odd) \
	VMOVDQU (row)(BX*2), Y0; VMOVDQU 4(row)(BX*2), Y1; \
	VPMADDWD Y8, Y0, even; VPSRAD $16, Y0, odd; \
	VPMADDWD Y9, Y1, Y0; VPMADDWD Y10, Y1, Y1; \
	VPADDD Y0, even, even; VPADDD Y1, odd, odd

// func textureBlocks(above, middle, below *int16, n int) (gradient, ripple int64)
TEXT ·textureBlocks(SB), NOSPLIT, $0-48
	MOVQ    above+0(FP), SI
	MOVQ    middle+8(FP), DI
	MOVQ    below+16(FP), DX
	MOVQ    n+24(FP), CX
	PAIRS(0x00010001, X6, Y6)
	VPSLLW  $15, Y6, Y7
	PAIRS(0xFFFE0001, X8, Y8)   // 1, -2
	PAIRS(0x00000001, X9, Y9)   // 1, 0
	PAIRS(0x0001FFFE, X10, Y10) // -2, 1
	VPXOR   Y15, Y15, Y15
	VMOVDQA Y15, Y11            // ripple
	VMOVDQA Y15, Y12
	VMOVDQA Y15, Y13
	XORQ    BX, BX

next:
	SQUARE((DI)(BX*2), 4(DI)(BX*2))
	SQUARE(2(SI)(BX*2), 2(DX)(BX*2))
	BEND(SI, Y4, Y5)
	BEND(DX, Y2, Y3)
	VPADDD Y2, Y4, Y4
	VPADDD Y3, Y5, Y5
	BEND(DI, Y2, Y3)
	VPADDD Y2, Y2, Y2
	VPADDD Y3, Y3, Y3
	VPSUBD Y2, Y4, Y4
	VPSUBD Y3, Y5, Y5
	VPABSD Y4, Y4
	VPABSD Y5, Y5
	VPADDD Y5, Y4, Y4
	VPADDD Y4, Y11, Y11
	ADDQ   $16, BX
	CMPQ   BX, CX
	JLT    next

	// (s + 2¹⁵)² is s² + 2¹⁶s + 2³⁰, and there are 2n of them.
	TOTAL64(X13, Y13, AX)
	TOTAL32(X12, Y12, BX)
	SHLQ $16, BX
	SHLQ $31, CX
	ADDQ BX, AX
	ADDQ CX, AX
	MOVQ AX, gradient+32(FP)
	WIDEN(Y11, Y3, Y15)
	TOTAL64(X15, Y15, AX)
	MOVQ AX, ripple+40(FP)
	VZEROUPPER
	RET

// func labelBlocks(bands []uint8, samples *int16, limits *Limits)
TEXT ·labelBlocks(SB), NOSPLIT, $0-40
	MOVQ         bands_base+0(FP), DI
	MOVQ         bands_len+8(FP), CX
	MOVQ         samples+24(FP), SI
	MOVQ         limits+32(FP), AX
	VPBROADCASTW (AX), Y4
	VPBROADCASTW 2(AX), Y5
	VPBROADCASTW 4(AX), Y6
	VPBROADCASTW 6(AX), Y7
	XORQ         BX, BX

next:
	VMOVDQU      (SI)(BX*2), Y0
	VPCMPGTW     Y4, Y0, Y1
	VPCMPGTW     Y5, Y0, Y2
	VPCMPGTW     Y6, Y0, Y3
	VPCMPGTW     Y7, Y0, Y0
	VPADDW       Y2, Y1, Y1
	VPADDW       Y3, Y0, Y0
	VPADDW       Y1, Y0, Y0
	VEXTRACTI128 $1, Y0, X1
	VPACKSSWB    X1, X0, X0
	VPABSB       X0, X0
	VMOVDQU      X0, (DI)(BX*1)
	ADDQ         $16, BX
	CMPQ         BX, CX
	JLT          next
	VZEROUPPER
	RET

// func markBlocks(ends []uint64, bands *uint8)
TEXT ·markBlocks(SB), NOSPLIT, $0-32
	MOVQ ends_base+0(FP), DI
	MOVQ ends_len+8(FP), CX
	MOVQ bands+24(FP), SI

next:
	VMOVDQU   (SI), Y0
	VMOVDQU   32(SI), Y1
	VPCMPEQB  1(SI), Y0, Y0
	VPCMPEQB  33(SI), Y1, Y1
	VPMOVMSKB Y0, AX
	VPMOVMSKB Y1, BX
	SHLQ      $32, BX
	ORQ       BX, AX
	NOTQ      AX
	MOVQ      AX, (DI)
	ADDQ      $64, SI
	ADDQ      $8, DI
	DECQ      CX
	JGT       next
	VZEROUPPER
	RET

// func stepBlocks(marks []uint32, from, to *int16, low, high, least int)
TEXT ·stepBlocks(SB), NOSPLIT, $0-64
	MOVQ marks_base+0(FP), DI
	MOVQ marks_len+8(FP), CX
	MOVQ from+24(FP), SI
	MOVQ to+32(FP), DX
	MOVQ low+40(FP), AX
	SPREAD(X4, Y4)
	MOVQ high+48(FP), AX
	SPREAD(X5, Y5)
	MOVQ least+56(FP), AX
	SPREAD(X6, Y6)

next:
	VPMAXSW   (SI), Y4, Y0
	VPMAXSW   (DX), Y4, Y1
	VPMINSW   Y5, Y0, Y0
	VPMINSW   Y5, Y1, Y1
	VPSUBSW   Y0, Y1, Y2
	VPSUBSW   Y1, Y0, Y3
	VPCMPGTW  Y6, Y2, Y2
	VPCMPGTW  Y6, Y3, Y3
	VPACKSSWB Y3, Y2, Y2
	VPERMQ    $0xD8, Y2, Y2
	VPMOVMSKB Y2, AX
	MOVL      AX, (DI)
	ADDQ      $32, SI
	ADDQ      $32, DX
	ADDQ      $4, DI
	DECQ      CX
	JGT       next
	VZEROUPPER
	RET
