package textfile

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	require.NoError(t, err)
	return encoded
}

func decode(data, name string) (string, error) {
	r, err := Decode(iotest.HalfReader(strings.NewReader(data)), name)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(r)
	return string(text), err
}

func TestDetects(t *testing.T) {
	texts := []string{
		"", "id,name\r\n1,plain\r\n", "id,name\r\n1,山田\r\n", "name\nｶ)ﾔﾏﾀﾞ 表示テスト①\n",
		strings.Repeat("ascii,only\n", 20_000) + "遅れて来る日本語\n",
		strings.Repeat("name,あいう\n", 20_000),
	}
	for name, e := range map[string]encoding.Encoding{
		"UTF-8": unicode.UTF8, "UTF-8 with a mark": unicode.UTF8BOM, "Shift_JIS": japanese.ShiftJIS,
		"UTF-16LE":        unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":        unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, plain": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, plain": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32":          utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		for i, text := range texts {
			got, err := decode(encode(t, e, text), "")
			require.NoError(t, err, "%s, text %d", name, i)
			assert.True(t, got == text, "%s, text %d: got %.40q", name, i, got)
		}
	}
}

func TestOtherCodePagesAreNotGuessed(t *testing.T) {
	for _, c := range []struct {
		name, text string
		encoding.Encoding
	}{
		{"windows-1252", "Renée Müller", charmap.Windows1252},
		{"windows-1252", "it’s José's", charmap.Windows1252},
		{"windows-1251", "Привет мир", charmap.Windows1251},
		{"euc-jp", "やまだ たろう", japanese.EUCJP},
		{"gbk", "中文名字", simplifiedchinese.GBK},
		{"euc-kr", "한국어 이름", korean.EUCKR},
	} {
		data := encode(t, c, "name\n"+c.text+"\n")
		_, err := decode(data, "")
		require.ErrorContains(t, err, "line 2: ", c.text)
		require.ErrorContains(t, err, "save the file as UTF-8")

		got, err := decode(data, c.name)
		require.NoError(t, err)
		assert.Equal(t, "name\n"+c.text+"\n", got)
	}
}

func TestDamageNamesItsLine(t *testing.T) {
	for data, want := range map[string]string{
		"一\n二\n\xff三\n":                            "line 3: the text is not valid UTF-8",
		"一\n二\xe4\xb8":                             "line 2: the text is not valid UTF-8",
		"\xff\xfea\x00\n\x00\x00\xd8b\x00":         "line 2: the text is not valid UTF-16",
		"\x82\xa0\x82\xa2\n\x82\xa4\n\n\x85\x80\n": "line 4: the text is not valid Shift_JIS",
		"PK\x03\x04":                               "workbook",
	} {
		_, err := decode(data, "")
		assert.ErrorContains(t, err, want)
	}
}

func TestNamedEncoding(t *testing.T) {
	got, err := decode("\xef\xbb\xbfé", "shift_jis")
	require.NoError(t, err)
	assert.Equal(t, "é", got, "a mark wins over the name")

	_, err = decode("a", "klingon")
	assert.ErrorContains(t, err, `unknown encoding "klingon"`)
}

func TestReadErrorsPassThrough(t *testing.T) {
	r, err := Decode(io.MultiReader(bytes.NewReader(bytes.Repeat([]byte("a"), 2*window)), iotest.ErrReader(io.ErrClosedPipe)), "")
	require.NoError(t, err)
	_, err = io.ReadAll(r)
	assert.ErrorIs(t, err, io.ErrClosedPipe)
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a,b\n", "\xff\xfea\x00", "\x82\xa0\x82\xa2", "é\xff", "a\x00b\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data string) {
		text, _ := decode(data, "")
		require.True(t, utf8.ValidString(text))
	})
}
