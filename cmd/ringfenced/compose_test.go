package main

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/ringfence/ringfence/cloud"
	"github.com/ringfence/ringfence/cmd/ringfenced/internal/sitefolder"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/workstation"
)

func TestTheRolesKnowTheVariablesOfTheComposeFile(t *testing.T) {
	made := sitefolder.Site(filepath.Join(t.TempDir(), "site"))
	Must(0, sitefolder.Create(string(made), ""))
	for _, variable := range regexp.MustCompile(`(RINGFENCE_\w+): (.*)`).FindAllStringSubmatch(string(Must(os.ReadFile("../../deploy/compose.yaml"))), -1) {
		t.Setenv(variable[1], variable[2])
	}
	if Must(workstation.LoadConfig(made.Settings(pki.RoleWorkstation))).API.Listen != "172.30.84.10:8443" || Must(cloud.LoadConfig(made.Settings(pki.RoleCloud))).Portal.Listen == "" {
		t.Error("the variables had no effect")
	}
}
