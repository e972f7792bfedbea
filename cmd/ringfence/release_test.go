package main

import (
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

func runIn(t *testing.T, dir string, args ...string) (string, error) {
	command := exec.CommandContext(t.Context(), "ringfence", args...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	return string(output), err
}

func putFile(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestAdultLosesLittle(t *testing.T) {
	const quasi = "sex,age,race,marital-status,education,native-country,workclass,occupation"
	python, scorer, adult, dir := testenv.Python(t), testenv.Shared(t, "tools", "score_cohort.py"), testenv.Shared(t, "adult"), t.TempDir()
	original, err := os.ReadFile(filepath.Join(adult, "adult.csv"))
	if err != nil {
		t.Fatal(err)
	}
	var keyed strings.Builder
	for i, line := range strings.Fields(string(original)) {
		keyed.WriteString("key" + strconv.Itoa(i) + ";" + line + "\n")
	}
	putFile(t, filepath.Join(dir, "in.csv"), keyed.String())
	var hierarchies []string
	for name := range strings.SplitSeq(quasi, ",") {
		hierarchies = append(hierarchies, "--hierarchy", name+"="+filepath.Join(adult, "adult_hierarchy_"+name+".csv"))
	}
	for _, c := range []struct {
		k, loss string
		flags   []string
	}{{"5", "0.018", nil}, {"10", "0.035", nil}, {"5", "0.061", hierarchies}} {
		if output, err := runIn(t, dir, append([]string{"release", "cohort", "in.csv", "out.csv", "--quasi", quasi, "--k", c.k, "--keep", "key0"}, c.flags...)...); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		score, err := exec.CommandContext(t.Context(), python, scorer, filepath.Join(dir, "in.csv"), filepath.Join(dir, "out.csv"), adult, quasi, c.k,
			"--key", "key0", "--max-loss", c.loss).CombinedOutput()
		if t.Logf("k = %s, %d hierarchies: %s", c.k, len(c.flags)/2, score); err != nil {
			t.Errorf("want a loss of at most %s", c.loss)
		}
	}
}

func TestAWeightOnEducationKeepsWhatItSaysOfIncome(t *testing.T) {
	dir := t.TempDir()
	lines := strings.Fields(string(Must(os.ReadFile(testenv.Shared(t, "adult", "adult.csv")))))[:1+5000]
	putFile(t, filepath.Join(dir, "in.csv"), strings.Join(lines, "\n"))
	// count shares a row out evenly among the levels in its cell, and gives each level's people and high earners.
	count := func(lines []string, separator string, education int) map[string][2]float64 {
		levels := map[string][2]float64{}
		for _, line := range lines[1:] {
			parts := strings.Split(strings.Split(strings.ReplaceAll(line, ", ", ""), separator)[education], "|")
			for _, level := range parts {
				share := 1 / float64(len(parts))
				levels[level] = [2]float64{levels[level][0] + share, levels[level][1] + share*float64(strings.Count(line, ">50K"))}
			}
		}
		return levels
	}
	for weight, wantClose := range map[string]bool{"1": false, "3": true} {
		Must(runIn(t, dir, "release", "cohort", "in.csv", "out.csv", "--quasi", "sex,age,race,marital-status,education,native-country,workclass,occupation",
			"--keep", "salary-class", "--weight", "education="+weight))
		released, worst := count(strings.Split(strings.TrimSpace(string(Must(os.ReadFile(filepath.Join(dir, "out.csv"))))), "\n"), ",", 4), 0.0
		for level, truth := range count(lines, ";", 4) {
			if truth[0] >= 50 {
				worst = max(worst, math.Abs(released[level][1]/released[level][0]-truth[1]/truth[0]))
			}
		}
		if t.Logf("at weight %s, the worst share is off by %.1f points", weight, 100*worst); (worst <= 0.05) != wantClose {
			t.Fail()
		}
	}
}

func TestPullKeepsOnlyWhatWasSigned(t *testing.T) {
	dir := t.TempDir()
	putFile(t, filepath.Join(dir, "in.csv"), "age\n30\n31\n40\n41\n")
	putFile(t, filepath.Join(dir, "release.toml"), "title = 'Ages'\nlicence = 'CC0-1.0'\nkind = 'cohort'\nk = 2\ncolumns = [{name = 'age', role = 'quasi'}]")
	build := func(name, keyFile string) (id, key string) {
		built, _ := runIn(t, dir, "release", "build", "release.toml", "in.csv", name, "--key-file", keyFile)
		key = regexp.MustCompile(`ringfence-release\S+`).FindString(built)
		verified, err := runIn(t, dir, "release", "verify", name, "--key", key)
		if err != nil {
			t.Fatal(built, verified)
		}
		return verified[len(verified)-33 : len(verified)-1], key
	}
	id, key := build("asked", "key")
	build("sibling", "key")
	build("foreign", "other.key")
	for _, c := range []struct{ swapped, from, says string }{
		{"", "", "verified"}, {"data.csv", "../in.csv", "not the one that was signed: data.csv"}, {"data.parquet", "../sibling/report.html", "signed: data.parquet"},
		{"datapackage.json", "../sibling/datapackage.json", "signed: datapackage.json"}, {"report.html", "absent", "HTTP status 404"},
		{"*", "sibling", "another release"}, {"*", "foreign", "not signed by that key"},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			folder, name := "asked", filepath.Base(r.URL.Path)
			switch c.swapped {
			case "*":
				folder = c.from
			case name:
				name = c.from
			}
			http.ServeFile(w, r, filepath.Join(dir, folder, name))
		}))
		into := t.TempDir()
		output, err := runIn(t, into, "pull", "release", id, "pulled", "--from", server.URL, "--key", key)
		server.Close()
		if kept, _ := os.ReadDir(into); !strings.Contains(output, c.says) || (err == nil) != (c.swapped == "") || (len(kept) > 0) != (err == nil) {
			t.Errorf("with %s from %s: %v, %d kept, %s", c.swapped, c.from, err, len(kept), output)
		}
	}
}
