package textfile

import (
	"bytes"
	"unicode/utf8"

	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	plainUTF8 = &charset{"UTF-8", unicode.UTF8}
	utf16LE   = &charset{"UTF-16", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)}
	utf16BE   = &charset{"UTF-16", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)}
	shiftJIS  = &charset{"Shift_JIS", japanese.ShiftJIS}
)

// marks lists longer marks first, since UTF-32's begins with UTF-16's.
var marks = []struct {
	bytes   string
	charset *charset
}{
	{"\xef\xbb\xbf\xef\xbb\xbf", plainUTF8},
	{"\xff\xfe\x00\x00", &charset{"UTF-32", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)}},
	{"\x00\x00\xfe\xff", &charset{"UTF-32", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)}},
	{"\xef\xbb\xbf", plainUTF8},
	{"\xff\xfe", utf16LE},
	{"\xfe\xff", utf16BE},
}

func byMark(head []byte) (c *charset, size int) {
	for _, mark := range marks {
		if bytes.HasPrefix(head, []byte(mark.bytes)) {
			return mark.charset, len(mark.bytes)
		}
	}
	return nil, 0
}

// byZeros knows UTF-16 without a mark by the zero that is half of each ASCII character.
func byZeros(head []byte) *charset {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case max(zeros[0], zeros[1])*16 <= len(head):
		return nil
	case zeros[1] > zeros[0]:
		return utf16LE
	}
	return utf16BE
}

// byContent judges a sample that begins at the first byte outside ASCII. It returns nil when in doubt.
func byContent(sample []byte) *charset {
	valid, invalid := 0, 0
	for rest := sample; len(rest) > 0 && (len(sample) < window || utf8.FullRune(rest)); {
		r, size := utf8.DecodeRune(rest)
		if size > 1 {
			valid++
		} else if r == utf8.RuneError {
			invalid++
		}
		rest = rest[size:]
	}
	switch {
	case valid >= invalid: // damaged UTF-8 is still UTF-8, and the error then names the damaged line
		return plainUTF8
	case looksJapanese(sample):
		return shiftJIS
	}
	return nil
}

// looksJapanese asks for more than valid Shift_JIS, because Western, Chinese and Korean code pages often pass
// as that. They come out as lone or rare kanji and half-width kana; Japanese has runs of common characters.
func looksJapanese(sample []byte) bool {
	common, all, inRun := 0, 0, false
	for i := 0; i < len(sample); i++ {
		lead := sample[i]
		if lead < utf8.RuneSelf {
			inRun = false
			continue
		}
		all++
		if halfWidth := lead >= 0xa1 && lead <= 0xdf; halfWidth || i+1 == len(sample) {
			continue
		}
		i++
		trail := sample[i]
		if trail < 0x40 {
			return false
		}
		if lead <= 0x83 || lead <= 0x98 && lead >= 0x88 && (inRun || trail >= utf8.RuneSelf) {
			common++
		}
		inRun = true
	}
	return common*5 >= all
}
