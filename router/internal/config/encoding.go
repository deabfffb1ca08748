package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxFileSize is some hundred times the size of the shipped file.
const maxFileSize = 1 << 20

// notUTF8 stands where the file had bytes of a legacy code page. Which page
// cannot be known, so they may stand in comments only.
const notUTF8 = "\uFFFD"

// readText reads a file as any editor may have saved it.
func readText(path string) (string, error) {
	data, err := readLimited(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return "", fmt.Errorf("cannot read %s: %w", path, err)
	}
	return decodeText(data), nil
}

func readLimited(path string) ([]byte, error) {
	// Without O_NONBLOCK, opening a FIFO that has no writer would hang.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, errors.New("the file is too large: the limit is 1 MiB")
	}
	return data, err
}

// decodeText returns data as UTF-8 with Unix line ends and no byte-order mark.
func decodeText(data []byte) string {
	// These decoders replace what is invalid, and never fail.
	decoded, _ := detectEncoding(data).NewDecoder().Bytes(data)
	s := strings.TrimLeft(string(decoded), "\uFEFF")
	s = strings.TrimRight(s, "\x00\x1a") // padding, and the end-of-file mark of DOS
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\n\uFEFF", "\n").Replace(s)
}

// detectEncoding goes by the byte-order mark or, since the text starts with an
// ASCII character, by where the zero bytes are.
func detectEncoding(data []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\xff\xfe")), len(data) > 1 && data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\xfe\xff")), len(data) > 1 && data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return unicode.UTF8
}
