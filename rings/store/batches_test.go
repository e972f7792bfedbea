package store

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

func TestAFolderLargerThanABatchIsListedWholeAndInOrder(t *testing.T) {
	defer func(usual int) { idsAtOnce = usual }(idsAtOnce)
	folder, tenant := Must(OpenFolder(t.TempDir())), rings.NewID()
	bucket := filepath.Join(folder.root, rings.Bucket(tenant, rings.Features))
	Must(0, os.Mkdir(bucket, 0o700))
	want := make([]string, 1500)
	for i := range want {
		want[i] = rings.NewID().String()
		Must(0, os.WriteFile(filepath.Join(bucket, want[i]), nil, 0o600))
	}
	slices.Sort(want)
	for _, idsAtOnce = range []int{70, 500, 1501} {
		var got []string
		for id, err := range folder.List(t.Context(), tenant, rings.Features) {
			got = append(got, Must(id, err).String())
		}
		if !slices.Equal(got, want) {
			t.Errorf("in batches of %d, it listed %d ids", idsAtOnce, len(got))
		}
	}
}
