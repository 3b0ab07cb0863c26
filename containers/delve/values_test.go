package main

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestOnlyTextIsQuoted(t *testing.T) {
	for _, c := range []struct {
		content string
		length  int64
		want    string
	}{
		{"{\"a\": 1}\n", 9, `"{\"a\": 1}\n"`},
		{"caf\xc3", 9, `"caf...+6 more"`},
		{"caf\xc3", 4, ""},
		{"ab\x00", 3, ""},
		{"\xff\xfe", 2, ""},
	} {
		if got, ok := quoteText([]byte(c.content), c.length); got != c.want || ok != (c.want != "") {
			t.Errorf("%q gives %s, %v", c.content, got, ok)
		}
	}
}

func FuzzQuotedTextAccountsForEveryByte(f *testing.F) {
	f.Add([]byte("caf\xc3"), uint16(5))
	f.Fuzz(func(t *testing.T, content []byte, more uint16) {
		length := int64(len(content)) + int64(more)
		quoted, ok := quoteText(content, length)
		if !ok {
			return
		}
		text, _ := strconv.Unquote(quoted)
		rest := int64(0)
		if at := strings.LastIndex(text, "...+"); more > 0 {
			fmt.Sscanf(text[at:], "...+%d more", &rest)
			text = text[:at]
		}
		if !utf8.ValidString(text) || !bytes.HasPrefix(content, []byte(text)) || int64(len(text))+rest != length {
			t.Fatalf("%q of %d gives %s", content, length, quoted)
		}
	})
}
