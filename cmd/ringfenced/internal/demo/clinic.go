package demo

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

// clinic has two groups that can be released, one with enough images but too
// few patients, and a photograph that is held.
var clinic = []struct {
	modality         synthetic.Modality
	patients, images int
}{
	{synthetic.CT, 16, 4},
	{synthetic.MR, 12, 3},
	{synthetic.Mammography, 3, 4},
	{synthetic.Photograph, 1, 1},
}

// writeClinic fills dir with the synthetic clinic's files, and one that is cut short.
func writeClinic(dir string) error {
	var patient int
	for _, group := range clinic {
		for range group.patients {
			patient++
			for image := 1; image <= group.images; image++ {
				file, err := synthetic.Encode(group.modality.Image(patient, image))
				if err == nil {
					err = os.WriteFile(filepath.Join(dir, fmt.Sprintf("patient%03d-%d.dcm", patient, image)), file, 0o600)
				}
				if err != nil {
					return err
				}
			}
		}
	}
	file, err := synthetic.Encode(synthetic.CT.Image(1, 99))
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "interrupted.dcm"), file[:len(file)/2], 0o600)
}
