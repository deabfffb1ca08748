package peers

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// writeFiles lays out the download and the browsers' page, for a server that reads them from disk.
func (s *Session) writeFiles() (root string, err error) {
	root = filepath.Join(s.Testbed.Dir, "htdocs")
	object := filepath.Join(root, s.Work.path())
	if err := os.MkdirAll(filepath.Dir(object), 0o700); err != nil {
		return "", err
	}
	file, err := os.Create(object)
	if err != nil {
		return "", err
	}
	return root, errors.Join(s.Work.send(file, nil), file.Close(), os.WriteFile(filepath.Join(root, pagePath), page, 0o600))
}

const caddyfile = `{
	admin off
	auto_https off
	default_sni %s
	storage file_system %q
}
https://:%d {
	bind %s
	tls %q %q
	root * %q
	file_server
}
`

func (s *Session) caddyArgs() ([]string, error) {
	root, err := s.writeFiles()
	if err != nil {
		return nil, err
	}
	config := filepath.Join(s.Testbed.Dir, fmt.Sprint("Caddyfile.", s.Address.Port()))
	text := fmt.Appendf(nil, caddyfile, serverName, filepath.Join(s.Testbed.Dir, "caddy"),
		s.Address.Port(), s.Address.Addr(), s.Identity.file(certFile), s.Identity.file(keyFile), root)
	return []string{"run", "--adapter", "caddyfile", "--config", config}, os.WriteFile(config, text, 0o600)
}
