// Genspec writes the API's OpenAPI file to the path that it is given. The pages' scripts are type-checked against it.
package main

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/ringfence/ringfence/workstation/internal/serving/api"
)

func main() {
	answer := httptest.NewRecorder()
	new(api.Server).Handler().ServeHTTP(answer, httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/v1/openapi.json", nil))
	if err := os.WriteFile(os.Args[1], answer.Body.Bytes(), 0o600); err != nil {
		panic(err)
	}
}
