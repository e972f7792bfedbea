package settings_test

import (
	"encoding/binary"
	"flag"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/pelletier/go-toml/v2"
	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

type peer struct {
	Name string `toml:"name"`
	Key  string `toml:"key_file" path:"true"`
}

type Shared struct {
	Level safelog.Level `toml:"log_level"`
}

type config struct {
	Shared
	Tenant  rings.ID   `toml:"tenant"`
	Address netip.Addr `toml:"address"`
	Port    uint16     `toml:"port"`
	Spool   string     `toml:"spool" path:"true"`
	Watch   struct {
		Folder string        `toml:"folder" path:"true"`
		Settle time.Duration `toml:"settle"`
		Delete bool          `toml:"delete"`
		Depth  int8          `toml:"depth"`
		Skip   []string      `toml:"skip"`
	} `toml:"watch"`
	Peers  []peer `toml:"peers"`
	Hidden func() `toml:"-"`
}

const (
	prefix = "SETTINGS_TEST"
	sample = `# Zoë's clinic
log_level = "debug"
tenant = "000102030405060708090a0b0c0d0e0f"

[watch]
folder = "entrée"
settle = "2s"
delete = true
skip = ["*.tmp", "*.part"]

[[peers]]
name = "one"
key_file = "/keys/one"

[[peers]]
name = "two"
key_file = "keys/two"
`
)

func load(t *testing.T, text string) (cfg config, dir string, err error) {
	t.Helper()
	dir = t.TempDir()
	path := filepath.Join(dir, "role.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg = config{Port: 104, Spool: "spool"}
	err = settings.Load(path, prefix, &cfg)
	return cfg, dir, err
}

func TestFileOverridesDefaults(t *testing.T) {
	got, dir, err := load(t, sample)
	if err != nil {
		t.Fatal(fault.Explain(err))
	}
	want := config{Port: 104, Spool: filepath.Join(dir, "spool")}
	want.Level = safelog.Debug
	want.Tenant, _ = rings.ParseID("000102030405060708090a0b0c0d0e0f")
	want.Watch.Folder, want.Watch.Settle, want.Watch.Delete = filepath.Join(dir, "entrée"), 2*time.Second, true
	want.Watch.Skip = []string{"*.tmp", "*.part"}
	want.Peers = []peer{{"one", "/keys/one"}, {"two", filepath.Join(dir, "keys/two")}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestEnvironmentOverridesFile(t *testing.T) {
	working := t.TempDir()
	t.Chdir(working)
	t.Setenv("HOME", "/home/someone")
	for name, value := range map[string]string{
		"WATCH_FOLDER": "in", "WATCH_SETTLE": "1m", "WATCH_DELETE": "false", "WATCH_SKIP": "a, b",
		"PORT": "11112\r", "LOG_LEVEL": "WARN", "SPOOL": "~/spool",
	} {
		t.Setenv(prefix+"_"+name, value)
	}
	t.Setenv(prefix+"ING_OTHER", "not ours")
	got, _, err := load(t, sample)
	if err != nil {
		t.Fatal(fault.Explain(err))
	}
	if got.Watch.Folder != filepath.Join(working, "in") || got.Watch.Settle != time.Minute || got.Watch.Delete ||
		!reflect.DeepEqual(got.Watch.Skip, []string{"a", "b"}) || got.Port != 11112 || got.Level != safelog.Warn ||
		got.Spool != "/home/someone/spool" || len(got.Peers) != 2 {
		t.Errorf("got %+v", got)
	}
}

func checkRefusal(t *testing.T, err error, code rings.Code, want string) {
	t.Helper()
	if err == nil {
		t.Fatal("accepted")
	}
	text := fault.Explain(err)
	if fault.CodeOf(err) != code || !strings.Contains(text, want) || fault.HintOf(err) == "" {
		t.Errorf("got %s %q, want %s with %q and a hint", fault.CodeOf(err), text, code, want)
	}
	if strings.Contains(text, "s3cret") {
		t.Errorf("the value is echoed: %s", text)
	}
}

func TestBadFilesAreRefused(t *testing.T) {
	for _, test := range []struct {
		text string
		code rings.Code
		want string
	}{
		{"\n[watch]\nfoldr = 's3cret'", "settings_unknown", "watch.foldr (line 3); did you mean watch.folder?"},
		{"[wach]\nfolder = 'x'", "settings_unknown", "wach (line 1); did you mean watch?"},
		{"settle = '1s'", "settings_unknown", "did you mean watch.settle?"},
		{"[watch]\nlog_level = 'info'", "settings_unknown", "log_level, above the first section"},
		{"[[peers]]\nname = 'a'\n[[peers]]\nnam = 'b'", "settings_unknown", "peers[2].nam (line 4); did you mean peers[2].name?"},
		{"peers = [\n{name = 'a'},\n{nam = 'b'}]", "settings_unknown", "peers[2].nam (line 3)"},
		{"hidden = 1", "settings_unknown", "hidden"},
		{"port = 's3cret'", "settings_value", "port (line 1) wants a whole number"},
		{"port = 1.5", "settings_value", "a whole number"},
		{"port = -1", "settings_value", "from 0 to 65535"},
		{"watch.depth = 128", "settings_value", "from -128 to 127"},
		{"watch.settle = 2", "settings_value", "with its unit"},
		{"watch.settle = '2'", "settings_value", "with its unit"},
		{"watch.settle = '-2s'", "settings_value", "with its unit"},
		{"watch.delete = 's3cret'", "settings_value", "true or false"},
		{"watch.skip = 's3cret'", "settings_value", "a list"},
		{"watch.skip = ['a', 2]", "settings_value", "watch.skip[2] (line 1) wants text"},
		{"watch = 's3cret'", "settings_value", "[watch]"},
		{"[peers]", "settings_value", "[[peers]]"},
		{"tenant = 's3cret'", "settings_value", "32 hexadecimal digits"},
		{"address = 's3cret'", "settings_value", "address (line 1) wants another value"},
		{"log_level = 1", "settings_value", "text in quotes"},
		{"port = 1\nPort = 2", "settings_repeated", "Port (line 2)"},
		{"port = 1\nport = 2", "settings_repeated", "line 2"},
		{"[watch]\n[watch]", "settings_repeated", "line 2"},
		{"\nspool = s3cret", "settings_syntax", "line 2"},
		{"\n\nspool = 'caf\xe9'", "settings_encoding", "line 3"},
		{"\ufeff\nspool = 'caf\xe9'", "settings_encoding", "line 2"},
		{"p\x00o\x00", "settings_encoding", "line 1"},
		{strings.Repeat("#", settings.MaxSize+1), "settings_too_large", "1048576"},
	} {
		t.Run(test.text[:min(len(test.text), 30)], func(t *testing.T) {
			checkRefusal(t, settings.Decode([]byte(test.text), &config{}), test.code, test.want)
		})
	}
}

func TestBadEnvironmentIsRefused(t *testing.T) {
	for _, test := range []struct {
		name string
		code rings.Code
		want string
	}{
		{"WATCH_FOLDR", "settings_unknown", prefix + "_WATCH_FOLDR; did you mean " + prefix + "_WATCH_FOLDER?"},
		{"PORT", "settings_value", prefix + "_PORT wants a whole number"},
		{"WATCH_DELETE", "settings_value", "true or false"},
		{"PEERS", "settings_file_only", prefix + "_PEERS"},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Setenv(prefix+"_"+test.name, "s3cret")
			checkRefusal(t, settings.Load("", prefix, &config{}), test.code, test.want)
		})
	}
}

func TestLoadNamesTheFile(t *testing.T) {
	_, dir, err := load(t, "prot = 1")
	checkRefusal(t, err, "settings_unknown", "role.toml, line 1")
	_, _, err = load(t, `spool = "in\new"`)
	checkRefusal(t, err, "settings_path", "spool")
	checkRefusal(t, settings.Load(filepath.Join(dir, "absent.toml"), prefix, &config{}), "settings_unreadable", "absent.toml")
	checkRefusal(t, settings.Load(dir, prefix, &config{}), "settings_unreadable", "is a directory")
}

func asUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	var want config
	if err := settings.Decode([]byte(sample), &want); err != nil || want.Watch.Folder != "entrée" {
		t.Fatal(want, err)
	}
	windows := strings.ReplaceAll(sample, "\n", "\r\n")
	for name, text := range map[string]string{
		"byte-order mark": "\ufeff" + sample,
		"CRLF":            windows,
		"CR":              strings.ReplaceAll(sample, "\n", "\r"),
		"UTF-16LE":        asUTF16(windows, binary.LittleEndian),
		"UTF-16BE":        asUTF16(sample, binary.BigEndian),
		"letter case":     strings.NewReplacer("[watch]", "[Watch]", "folder", "FOLDER").Replace(sample),
	} {
		var got config
		if err := settings.Decode([]byte(text), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestWhatIsWrittenIsReadBack(t *testing.T) {
	type values struct {
		Text    string
		Number  int64
		Section struct {
			Flag bool
			List []string
		}
	}
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		_ = flag.Set("rapid.seed", "1")
	}
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.Make[values]().Draw(t, "values")
		text, err := toml.Marshal(want)
		if err != nil {
			t.Fatal(err)
		}
		var got values
		if err := settings.Decode(text, &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v from\n%s", got, err, text)
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte(asUTF16(sample, binary.LittleEndian)))
	f.Add([]byte("peers = [{name = 'a'}, {x.y = [[1]]}]\n[[a.b]]\n[a.b.c]"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := settings.Decode(data, &config{}); err != nil && (fault.CodeOf(err) == "" || fault.HintOf(err) == "") {
			t.Errorf("an error without a code and a next step: %v", err)
		}
	})
}
