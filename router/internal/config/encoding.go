package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxFileSize is some hundred times the size of the shipped file.
const maxFileSize = 1 << 20

// notUTF8 stands where the file had bytes of a legacy code page. Which page
// cannot be known, so they may stand in comments only.
const notUTF8 = "\uFFFD"

// readText reads UTF-8, or UTF-16 that starts with a byte-order mark.
func readText(path string) (string, error) {
	data, err := readLimited(path)
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(unicode.UTF8.NewDecoder()), data)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return "", fmt.Errorf("cannot read %s: %w", path, err)
	}
	return string(data), nil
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
