package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Save writes the config to path in one step, for its owner's eyes only. If that
// replaces a file other than the shipped one, it returns where that one is kept.
func (c *Config) Save(path string) (backup string, err error) {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a regular file", path)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new") // mode 0600
	if err != nil {
		return "", err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(c.File())
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return "", err
	}
	if old, err := readText(path); !errors.Is(err, fs.ErrNotExist) && old != Default().File() {
		if backup, err = keepCopy(path); err != nil {
			return "", err
		}
	}
	return backup, os.Rename(file.Name(), path)
}

// keepCopy links the file to the first free name of path.1.bak, path.2.bak and so on.
func keepCopy(path string) (string, error) {
	for n := 1; ; n++ {
		backup := fmt.Sprintf("%s.%d.bak", path, n)
		if err := os.Link(path, backup); !errors.Is(err, fs.ErrExist) {
			return backup, err
		}
	}
}
