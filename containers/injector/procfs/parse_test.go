package procfs

import (
	"reflect"
	"strings"
	"testing"
)

const stat = "7 (a) b (c) S 1 7 7 0 -1 4194560 1 0 0 0 30 12 0 0 20 0 1 0 4242 1 1 1 1 1 777 0\n"

const maps = "55-66 r-xp 00001000 08:01 12 /opt/my app/python3\n77-88 rw-p 00000000 00:00 0 [heap]\n"

func TestANameWithBracketsAndSpacesDoesNotShiftTheFields(t *testing.T) {
	got, err := parseStat([]byte(stat))
	if want := (Stat{'S', 1, 42, 4242, 777}); err != nil || got != want {
		t.Fatalf("got %v, %v", got, err)
	}
}

func TestMapsKeepPathsWithSpacesAndLeaveOutAnonymousMemory(t *testing.T) {
	got := parseMaps(maps)
	if want := []Mapping{{0x55, 0x66, 0x1000, true, "/opt/my app/python3"}}; !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v", got)
	}
}

func TestOnlyTheContainersOwnProcessesBelongToIt(t *testing.T) {
	id, other := strings.Repeat("a", 64), strings.Repeat("b", 64)
	for _, c := range []struct {
		ours, groups string
		want         bool
	}{
		{"/docker/" + id, "/docker/" + id + "/system.slice", true},
		{"/docker/" + id, "/docker/" + other, false},
		{"/docker/" + id, "/init.scope", false},
		{"/docker/" + other, "/docker/" + id, true},
		{"/", "/", true},
		{"/init.scope", "/system.slice/app.service", true},
		{"/", "/../docker-" + id + ".scope", true},
		{"/", "/../docker-" + other + ".scope", false},
		{"/", "/../../init.scope", false},
	} {
		if got := belongs("0::"+c.groups+"\n", "0::"+c.ours+"\n", id); got != c.want {
			t.Errorf("%s seen from %s: got %v", c.groups, c.ours, got)
		}
	}
}

func FuzzParsers(f *testing.F) {
	f.Add(stat)
	f.Add(maps)
	f.Fuzz(func(t *testing.T, text string) {
		parseStat([]byte(text))
		for _, mapping := range parseMaps(text) {
			if mapping.Path[0] != '/' {
				t.Fatalf("%q is not a path", mapping.Path)
			}
		}
	})
}
