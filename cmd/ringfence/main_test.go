package main

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"ringfence": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"image": makeImage, "zip": makeZip, "dump": dump, "exits": exits,
		},
	})
}

// image PATH KIND PATIENT INSTANCE makes a file. KIND is ct, us, photo, cut, or twin for
// another image with the same UIDs.
func makeImage(ts *testscript.TestScript, _ bool, args []string) {
	patient, _ := strconv.Atoi(args[2])
	instance, _ := strconv.Atoi(args[3])
	data := synthetic.CT.Image(patient, instance)
	switch args[1] {
	case "us":
		data = synthetic.Ultrasound.Image(patient, instance)
	case "photo":
		data = synthetic.Photograph.Image(patient, instance)
	case "twin":
		data.SetInt(tag.KVP, 80)
	}
	file, err := synthetic.Encode(data)
	ts.Check(err)
	if args[1] == "cut" {
		file = file[:len(file)-100]
	}
	ts.Check(os.MkdirAll(filepath.Dir(ts.MkAbs(args[0])), 0o700))
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), file, 0o600))
}

// zip ARCHIVE FOLDER packs a folder.
func makeZip(ts *testscript.TestScript, _ bool, args []string) {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	ts.Check(archive.AddFS(os.DirFS(ts.MkAbs(args[1]))))
	ts.Check(archive.Close())
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), packed.Bytes(), 0o600))
}

// dump FOLDER prints a line for each file in it: its path, then its bytes, quoted.
func dump(ts *testscript.TestScript, _ bool, args []string) {
	folder := os.DirFS(ts.MkAbs(args[0]))
	ts.Check(fs.WalkDir(folder, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(folder, path)
		if err == nil {
			_, err = ts.Stdout().Write([]byte(path + " " + strconv.Quote(string(content[:min(len(content), 1500)])) + "\n"))
		}
		return err
	}))
}

// exits STATUS ARGS... runs the program, and expects that exit status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	if err := ts.Exec("ringfence", args[1:]...); err == nil || !strings.HasSuffix(err.Error(), "exit status "+args[0]) {
		ts.Fatalf("want exit status %s, got %v", args[0], err)
	}
}
