package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
)

const (
	sniffLength = 264 // reaches a tar archive's mark
	bufferSize  = 64 << 10
	gzipMagic   = "\x1f\x8b"
)

// Decompress buffers r, and unpacks it if it is gzip data.
func Decompress(r io.Reader) (*bufio.Reader, error) {
	in := bufio.NewReaderSize(r, bufferSize)
	head, err := in.Peek(len(gzipMagic))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if string(head) != gzipMagic {
		return in, nil
	}
	unpacked, err := gzip.NewReader(in)
	if err != nil {
		return nil, fmt.Errorf("its gzip header is damaged: %w", cutOff(err))
	}
	return bufio.NewReaderSize(unpacked, bufferSize), nil
}

const (
	convert = "; convert it with `editcap -F pcapng`"
	mangled = "it is a capture that was mangled as text, as PowerShell's > does; write it with the capture tool's -w option instead"
)

// mistakes are files that people take for a capture, by their first bytes.
var mistakes = []struct{ magic, cause string }{
	{gzipMagic, "it is gzip data inside gzip data; unpack it once with `gunzip`"},
	{"\x28\xb5\x2f\xfd", "it is compressed with zstd; pipe it in from `zstd -dc`"},
	{"\xfd7zXZ\x00", "it is compressed with xz; pipe it in from `xz -dc`"},
	{"BZh", "it is compressed with bzip2; pipe it in from `bzip2 -dc`"},
	{"\x04\x22\x4d\x18", "it is compressed with lz4; pipe it in from `lz4 -dc`"},
	{"PK\x03\x04", "it is a zip archive; unpack the capture first"},
	{"7z\xbc\xaf\x27\x1c", "it is a 7z archive; unpack the capture first"},
	{"snoop\x00\x00\x00", "it is a snoop capture" + convert},
	{"GMBU", "it is a Network Monitor capture" + convert},
	{"XCP\x00", "it is a NetXRay capture" + convert},
	{"\x7fver", "it is an OmniPeek capture" + convert},
	{"version https://git-lfs", "it is a Git LFS pointer; fetch the capture with `git lfs pull`"},
	{"\xff\xfe\xd4\x00\xc3\x00", mangled},
	{"\xff\xfe\x58\x25\x1c\x25", mangled}, // read as code page 437
	{"\xef\xbf\xbd", mangled},
	{"\r\n\r\r\r\n", "it is a pcapng file whose line ends were converted; copy it again as binary"},
}

// describe says what a file that is not a capture seems to be.
func describe(head []byte) string {
	for _, m := range mistakes {
		if bytes.HasPrefix(head, []byte(m.magic)) {
			return m.cause
		}
	}
	switch {
	case len(head) == 0:
		return "it is empty"
	case len(head) >= 262 && string(head[257:262]) == "ustar":
		return "it is a tar archive; unpack the capture first"
	case isText(head):
		return "it is text, not a capture; save the packets themselves, as `tcpdump -w FILE` does"
	}
	return fmt.Sprintf("it is neither pcap nor pcapng: it starts with the bytes % x", head[:min(len(head), 4)])
}

func isText(head []byte) bool {
	if bytes.HasPrefix(head, []byte("\xff\xfe")) || bytes.HasPrefix(head, []byte("\xfe\xff")) {
		return true // UTF-16
	}
	return !strings.ContainsFunc(string(head), func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) })
}
