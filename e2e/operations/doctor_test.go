package operations

import (
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/testing/s3test"
)

func TestDoctorFindsABackupThatCannotBeWritten(t *testing.T) {
	t.Parallel()
	c, s3 := NewClinic(t), s3test.Start(t).Config
	const data = "WORKSTATION_BACKUP_DATA_"
	c.Set(data+"BUCKET=backup", data+"S3_ENDPOINT="+s3.Endpoint, data+"S3_ACCESS_KEY_ID="+s3.AccessKeyID,
		data+"S3_SECRET_KEY_FILE="+s3.SecretKeyFile, "WORKSTATION_BACKUP_KEYS_FOLDER="+t.TempDir())
	if said := c.Operate(0, "doctor").Stdout.String(); !strings.Contains(said, "backup_keys") || !strings.Contains(said, "backup does not exist yet") {
		t.Errorf("the places were not checked:\n%s", said)
	}
	c.Operate(0, "doctor", "--write").WantOutput("backup took a write")
	c.Set(data + "S3_KMS_KEY_ID=ignored-by-this-server")
	c.Operate(1, "doctor", "--write").WantOutput("did not confirm SSE-KMS")
}
