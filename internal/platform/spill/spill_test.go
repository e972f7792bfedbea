package spill

import (
	"bytes"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

func TestItemsComeBackInOrderAndNoneIsOnDiskInTheClear(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		list := List[string]{Budget: rapid.IntRange(0, 200_000).Draw(t, "budget")}
		defer list.Close()
		var want, got []string
		for i, size := range rapid.SliceOfN(rapid.IntRange(0, 9000), 0, 8).Draw(t, "sizes") {
			want = append(want, strconv.Itoa(i)+strings.Repeat("MARKER", size))
			Must(0, list.Add(want[i], len(want[i])))
		}
		Must(0, list.Drain(func(item string) error {
			got = append(got, item)
			return nil
		}))
		if !slices.Equal(got, want) || (list.file != nil) != (list.used > list.Budget) {
			t.Fatalf("%d items of %d came back", len(got), len(want))
		}
		if list.file != nil && bytes.Contains(Must(io.ReadAll(io.NewSectionReader(list.file, 0, 1<<30))), []byte("MARKER")) {
			t.Fatal("the file is not sealed")
		}
	})
}
