package deploy_test

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

func TestComposeKeepsTheCloudFromTheSiteAndItsAPI(t *testing.T) {
	var file struct {
		Services map[string]struct {
			ReadOnly    bool   `yaml:"read_only"`
			NetworkMode string `yaml:"network_mode"`
			Volumes     []string
			Environment map[string]string
			Networks    map[string]struct {
				Address string `yaml:"ipv4_address"`
			}
		}
		Networks map[string]struct{ Internal bool }
	}
	Must(0, yaml.Unmarshal([]byte(run(t, "docker-compose", "--file", "compose.yaml", "config")), &file))
	for name, service := range file.Services {
		if !service.ReadOnly || strings.HasPrefix(service.NetworkMode, "service:") {
			t.Errorf("%s can write its image, or loses its network when another restarts", name)
		}
	}
	cloud, station := file.Services["cloud"], file.Services["workstation"]
	if len(cloud.Volumes) != 1 || !strings.HasPrefix(cloud.Volumes[0], "cloud:") || len(file.Services["portal"].Volumes) > 0 {
		t.Errorf("the cloud mounts %v", cloud.Volumes)
	}
	if !slices.Equal(slices.Collect(maps.Keys(cloud.Networks)), []string{"work"}) || !file.Networks["work"].Internal {
		t.Errorf("the cloud is on %v", cloud.Networks)
	}
	for _, listener := range []string{"API", "INTAKE"} {
		if at := station.Environment["RINGFENCE_WORKSTATION_"+listener+"_LISTEN"]; !strings.HasPrefix(at, station.Networks["clinic"].Address+":") {
			t.Errorf("the %s listens at %q", listener, at)
		}
	}
}

func TestASplitThatWasCutShortIsFinished(t *testing.T) {
	for _, left := range []string{"site/cloud", "site/cloud volume", "site/cloud.moved volume"} {
		dir := t.TempDir()
		site, volume := filepath.Join(dir, "site"), filepath.Join(dir, "volume")
		for _, folder := range append(strings.Fields(left), "site/workstation") {
			Must(0, os.MkdirAll(filepath.Join(dir, folder), 0o700))
			Must(0, os.WriteFile(filepath.Join(dir, folder, "cloud.toml"), []byte("settings"), 0o600))
		}
		Must(0, os.MkdirAll(volume, 0o700))
		for range 2 {
			run(t, "sh", "split-site", site, volume)
			if Must(os.Readlink(filepath.Join(site, "cloud"))) != volume || len(Must(os.ReadDir(site))) != 2 || len(Must(os.ReadDir(volume))) != 1 {
				t.Errorf("from %s it left %v", left, Must(os.ReadDir(site)))
			}
		}
	}
}
