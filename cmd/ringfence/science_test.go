package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// These tests ask whether the science is left, of programs that share no code with ours.

func science(t *testing.T, input []byte, script string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), testenv.Python(t, "pydicom", "numpy"), append([]string{"-B", filepath.Join("testdata", "science", script)}, args...)...)
	command.Stdin = bytes.NewReader(input)
	said, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", script, args, err, said)
	}
	return strings.TrimSpace(string(said))
}

// released returns the listing of a run in which every input is released.
func released(t *testing.T, in, out, profile string) []byte {
	t.Helper()
	return Must(exec.CommandContext(t.Context(), "ringfence", "deid", in, out, "--profile", profile, "--pixels", "keep", "--json").Output())
}

func TestGeneratedSeriesConvertAndMeasureAsBefore(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "dcm2niix")
	in, out := t.TempDir(), t.TempDir()
	science(t, nil, "make.py", "series", in)
	research := released(t, in, out, "research")
	if said := science(t, research, "judge.py", "convert"); said != "compared 8 .bvec, 17 .nii, 4 SliceTiming" {
		t.Error(said)
	}
	harbor := released(t, in, t.TempDir(), "safe-harbor")
	for _, listing := range [][]byte{research, harbor} {
		if said := science(t, listing, "judge.py", "suv"); said != "compared 20 PET" {
			t.Error(said)
		}
	}
	if bytes.Contains(research, []byte(`"costs"`)) || bytes.Contains(harbor, []byte("no_suv")) || !bytes.Contains(harbor, []byte("no_diffusion")) {
		t.Error("the listings misstate what the profiles cost")
	}
	for _, output := range Must(filepath.Glob(filepath.Join(out, "*", "*", "*"))) {
		if left := regexp.MustCompile(`Quillfeather|20230914|7734019`).Find(Must(os.ReadFile(output))); left != nil {
			t.Fatalf("research left %s", left)
		}
	}
}

func TestTheCorpusConvertsAsBefore(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "dcm2niix")
	said := science(t, deidentify(t, testenv.Shared(t, "corpus"), t.TempDir(), "research"), "judge.py", "convert")
	if t.Log(said); !regexp.MustCompile(`^compared \d{3} \.nii$`).MatchString(said) {
		t.Error("too few series were converted")
	}
}

func TestNoProfileForRing2AddsAnError(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "dciodvfy")
	corpus, everything := testenv.Shared(t, "corpus"), t.TempDir()
	science(t, nil, "make.py", "everything", everything)
	var listings []byte
	for _, profile := range []string{"basic", "safe-harbor", "research", "au-strict"} {
		listings = slices.Concat(listings, deidentify(t, corpus, t.TempDir(), profile), released(t, everything, t.TempDir(), profile))
	}
	said := science(t, listings, "judge.py", "valid")
	if t.Log(said); !regexp.MustCompile(`^compared \d{3,} files$`).MatchString(said) {
		t.Error("too few files were checked")
	}
}
