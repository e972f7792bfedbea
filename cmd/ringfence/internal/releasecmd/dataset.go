package releasecmd

import (
	"archive/tar"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/formats/dataset"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

var (
	errOccupied   = fault.New("folder_in_use", "FOLDER is there, and is neither empty nor an earlier pull", "name a new folder: a pull replaces all that is in it")
	errPullFolder = fault.New("output_unwritable", "cannot write FOLDER", "name one in a folder that this user may write to, on a disk with room")
	errCutShort   = fault.New("pull_cut_short", "the pull ended early, and FOLDER is as it was", "run it again; if it ends early again, read the workstation's log")
)

func pullSeries() *cobra.Command {
	command, workstation := apicommand.Group("series FOLDER", "Fetch a row for each series in Ring 2, with its embeddings, maps and cleared images",
		"  ringfence pull series study/\n  ringfence pull series eyes/ --modality opt --training")
	command.Long = `Fetch a row for each series in Ring 2, with its embeddings, maps and cleared images,
as a folder that its own README describes. An earlier pull in FOLDER is replaced
whole, so that nothing stays of a person who has withdrawn.

` + apicommand.Help
	command.Args = cobra.ExactArgs(1)
	training := command.Flags().Bool("training", false, "it is to train a model, so take only the people who have granted ai_training")
	modality := command.Flags().String("modality", "", "only this `modality` of the table, such as opt, bmd, dms or ct")
	command.RunE = func(command *cobra.Command, args []string) error {
		folder, query := filepath.Clean(args[0]), url.Values{"purpose": {string(wire.ForResearch)}, "modality": {*modality}}
		if *training {
			query.Set("purpose", string(wire.ForTraining))
		}
		if entries, err := os.ReadDir(folder); !errors.Is(err, fs.ErrNotExist) && (err != nil || len(entries) > 0 && readManifest(folder).Kind != dataset.Kind) {
			return errOccupied
		}
		client, err := workstation.Client()
		if err != nil {
			return err
		}
		defer client.Close()
		response, err := client.Send(command.Context(), http.MethodGet, "/v1/dataset?"+query.Encode(), nil)
		if err != nil {
			return apicommand.Report(command, err)
		}
		defer response.Body.Close()
		if err := replaceFolder(folder, response.Body); err != nil {
			return err
		}
		m := readManifest(folder)
		fmt.Fprintf(command.OutOrStdout(), "Pulled for %s: %d series of %d people, with %d records, %d maps and %d images. %s describes them.\n",
			m.Purpose, m.Series, m.Subjects, m.Records, m.Maps, m.Images, filepath.Join(folder, "README.md"))
		return nil
	}
	return command
}

// readManifest returns the zero one for a folder that is no pull.
func readManifest(folder string) (m dataset.Manifest) {
	if content, err := os.ReadFile(filepath.Join(folder, dataset.ManifestName)); err != nil || json.Unmarshal(content, &m) != nil {
		return dataset.Manifest{}
	}
	return m
}

// replaceFolder unpacks beside it, and puts that in its place only once it is whole.
func replaceFolder(folder string, stream io.Reader) error {
	absolute, err := filepath.Abs(folder)
	if err != nil {
		return errPullFolder.Because(err)
	}
	// The name is fixed, so that the next pull clears away what a killed one has left.
	work := filepath.Join(filepath.Dir(absolute), "."+filepath.Base(absolute)+".partial")
	fresh, old := filepath.Join(work, "new"), filepath.Join(work, "old")
	if err := errors.Join(os.RemoveAll(work), os.MkdirAll(fresh, 0o700)); err != nil {
		return errPullFolder.Because(err)
	}
	defer os.RemoveAll(work) //nolint:errcheck // The next pull tries again.
	if err := unpack(fresh, tar.NewReader(stream)); err != nil {
		return err
	}
	if readManifest(fresh).Kind != dataset.Kind {
		return errCutShort
	}
	if err := os.Rename(absolute, old); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return errPullFolder.Because(err)
	}
	if err := os.Rename(fresh, absolute); err != nil {
		return errPullFolder.Because(err)
	}
	return nil
}

func unpack(folder string, archive *tar.Reader) error {
	root, err := os.OpenRoot(folder)
	if err != nil {
		return errPullFolder.Because(err)
	}
	defer root.Close()
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(io.LimitReader(archive, maxPulledFile+1))
		}
		if err != nil || len(content) > maxPulledFile {
			return errCutShort.Because(err)
		}
		if err := cmp.Or(root.MkdirAll(path.Dir(header.Name), 0o700), root.WriteFile(header.Name, content, 0o600)); err != nil {
			return errPullFolder.Because(err)
		}
	}
}

const maxPulledFile = 1 << 30
