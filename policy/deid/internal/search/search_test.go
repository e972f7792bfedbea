package search

import (
	"testing"
	"time"
)

func nothing(string) bool { return false }

func patient() *Identifiers {
	var ids Identifiers
	ids.AddName("Müllerová^Ann^J^Dr=山田", nothing)
	ids.AddCode("MRN-00471123")
	ids.AddCode("8821")
	ids.AddDate(time.Date(1937, 4, 21, 0, 0, 0, 0, time.UTC))
	return &ids
}

func TestFindsEverySpelling(t *testing.T) {
	for _, text := range []string{
		"for MULLEROVA", "loanermüllerová2", "ann's scan", "ANN_1", "患者山田様", "mrn00471123", "id 47-11-23", "no.8821",
		"19370421", "19370421101112", "21041937", "04211937", "370421", "1937.04.21", "1937-4-21", "21/04/37", "4/21/1937",
		"21 Apr 1937", "21APR1937", "April 21st, 1937", "21st of April 37", "１９３７年４月２１日",
	} {
		if !patient().InText(text) {
			t.Errorf("missed %q", text)
		}
	}
}

func TestPassesOverLookalikes(t *testing.T) {
	for _, text := range []string{"", "channel", "J", "Dr", "188213", "19370422", "1937", "21 May 1937", "v4.21"} {
		if patient().InText(text) {
			t.Errorf("found something in %q", text)
		}
	}
}

func TestNumbersMatchOnlyWhole(t *testing.T) {
	for number, want := range map[string]bool{"471123": true, "19370421": true, "0.471123": false, "8821": false, "370421": false} {
		if patient().IsNumber(number) != want {
			t.Errorf("%s: want %t", number, want)
		}
	}
}

func TestFindsInBinary(t *testing.T) {
	for data, want := range map[string]bool{
		"\xFF\x01MULLEROVA\xFE": true, "4\x007\x001\x001\x002\x003\x00": true, "\x0219370421": true, "\x01ann\x02": false,
	} {
		if patient().InBinary([]byte(data), func(string) bool { return false }) != want {
			t.Errorf("%q: want %t", data, want)
		}
	}
}

func FuzzInText(f *testing.F) {
	f.Add("seen on", "by Dr Roe 1.2.3")
	f.Fuzz(func(t *testing.T, before, after string) {
		ids := patient()
		ids.AddName(before, nothing)
		ids.AddCode(after)
		if !patient().InText(before+" 21 Apr 1937 "+after) || !ids.InText(before+" ANN "+after) {
			t.Fatal("what is around an identifier hid it")
		}
	})
}
