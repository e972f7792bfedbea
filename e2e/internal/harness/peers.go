package harness

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

// Acknowledged is what storescu prints for each image that was taken.
const Acknowledged = "Received Store Response (Success)"

// An Orthanc is the address of Orthanc's REST API.
type Orthanc string

// Call reports whether Orthanc answered well, and reads the answer.
func (o Orthanc) Call(t *testing.T, method, path, body string, answer any) bool {
	response, err := http.DefaultClient.Do(Must(http.NewRequestWithContext(t.Context(), method, string(o)+path, strings.NewReader(body))))
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK && json.NewDecoder(response.Body).Decode(answer) == nil
}
