// Package textfile reads text in the encodings that editors and spreadsheets save, as UTF-8.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// window is how many bytes detection looks at, and all that a reader buffers.
const window = 64 << 10

// Error reports bytes that are not text in the file's encoding.
type Error struct {
	Line int
	// Encoding is the one that was named or detected, or "" if none fits.
	Encoding string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Cause()) }

// Cause is the message without the line.
func (e *Error) Cause() string {
	if e.Encoding == "" {
		return "the text is neither UTF-8 nor clearly Shift_JIS: save the file as UTF-8"
	}
	return fmt.Sprintf("the text is not valid %s: save the file as UTF-8", e.Encoding)
}

type charset struct {
	name string
	encoding.Encoding
}

// Decode returns r as UTF-8 without a byte-order mark. It streams, and leaves line ends as they are.
//
// The encoding is a WHATWG name, such as shift_jis or windows-1252. If it is "", Decode tells UTF-8, UTF-16 and
// Shift_JIS apart, and refuses to guess at anything else. A byte-order mark wins over the name.
// Reading fails with an *Error at the first invalid byte, after all the text before it.
func Decode(r io.Reader, encoding string) (io.Reader, error) {
	named, err := lookUp(encoding)
	if err != nil {
		return nil, err
	}
	d := &decoder{in: bufio.NewReaderSize(r, window), line: 1}
	head, err := d.peek()
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(head, []byte("PK\x03\x04")) || bytes.HasPrefix(head, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a workbook or an archive, not text: export it as text in UTF-8")
	}
	if marked, size := byMark(head); size > 0 {
		_, _ = d.in.Discard(size) // already buffered
		d.use(marked)
	} else if named != nil {
		d.use(named)
	} else if wide := byZeros(head); wide != nil {
		d.use(wide)
	}
	return d, nil
}

func lookUp(name string) (*charset, error) {
	label := strings.ToLower(strings.TrimSpace(name))
	switch label {
	case "", "auto":
		return nil, nil
	case "cp932":
		return shiftJIS, nil
	}
	found, err := htmlindex.Get(label)
	if err != nil || found == encoding.Replacement {
		return nil, fmt.Errorf("unknown encoding %.40q: want a name such as utf-8, utf-16le, shift_jis or windows-1252", name)
	}
	return &charset{label, found}, nil
}

// decoder passes ASCII through and settles the encoding at the first other byte, however late that comes.
type decoder struct {
	in      *bufio.Reader
	charset *charset
	decoded io.Reader
	line    int
}

func (d *decoder) peek() ([]byte, error) {
	head, err := d.in.Peek(window)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}

func (d *decoder) use(c *charset) {
	d.charset = c
	if c.Encoding == unicode.UTF8 {
		d.decoded = transform.NewReader(d.in, encoding.UTF8Validator)
	} else {
		d.decoded = transform.NewReader(d.in, strict{c.NewDecoder()})
	}
}

func (d *decoder) Read(p []byte) (n int, err error) {
	if d.decoded == nil {
		n, err = d.readASCII(p)
	}
	if d.decoded != nil {
		n, err = d.decoded.Read(p)
	}
	d.line += bytes.Count(p[:n], []byte{'\n'})
	if errors.Is(err, encoding.ErrInvalidUTF8) {
		err = &Error{Line: d.line, Encoding: d.charset.name}
	}
	return n, err
}

func (d *decoder) readASCII(p []byte) (int, error) {
	first, err := d.in.Peek(1)
	if err != nil {
		return 0, err
	}
	if first[0] >= utf8.RuneSelf {
		return 0, d.detect()
	}
	buffered, _ := d.in.Peek(min(len(p), d.in.Buffered()))
	n := 0
	for n < len(buffered) && buffered[n] < utf8.RuneSelf {
		n++
	}
	return d.in.Read(p[:n])
}

func (d *decoder) detect() error {
	sample, err := d.peek()
	if err != nil {
		return err
	}
	found := byContent(sample)
	if found == nil {
		return &Error{Line: d.line}
	}
	d.use(found)
	return nil
}

// strict fails where the decoder inside would write a replacement character.
type strict struct{ transform.Transformer }

func (s strict) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	nDst, nSrc, err = s.Transformer.Transform(dst, src, atEOF)
	if i := bytes.Index(dst[:nDst], []byte("\uFFFD")); i >= 0 {
		return i, nSrc, encoding.ErrInvalidUTF8
	}
	return nDst, nSrc, err
}
