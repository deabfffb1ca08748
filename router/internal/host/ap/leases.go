package ap

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const leasesName = "dnsmasq.leases"

// LeaseFiles returns the places where our leases may be, the one that wins last.
func LeaseFiles(cfg *config.Config) []string {
	return []string{filepath.Join(cfg.StateDir(), leasesName), filepath.Join(RunDir(cfg.Socket), leasesName)}
}

// leaseFile returns the file for dnsmasq, with the leases in it. A full or read-only disk must not take the
// network down, so then the file is in the run folder, as it was in the first release, and the error says why.
func (f folders) leaseFile() (string, error) {
	lasting, passing := filepath.Join(f.state, leasesName), filepath.Join(f.run, leasesName)
	latest, err := os.ReadFile(passing)
	if errors.Is(err, fs.ErrNotExist) {
		if latest, err = os.ReadFile(lasting); errors.Is(err, fs.ErrNotExist) {
			err = nil
		}
	}
	if err == nil {
		err = cmp.Or(os.MkdirAll(f.state, 0o700), replaceFile(lasting, latest))
	}
	if err != nil {
		return passing, errors.Join(err, replaceFile(passing, latest))
	}
	_ = os.Remove(passing) // it is seldom there
	return lasting, nil
}

// replaceFile does so in one step, so that a crash never leaves half of it.
func replaceFile(path string, data []byte) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

func unsavedLeases(cause string, dirs folders) *report.Warning {
	return &report.Warning{
		Code: "leases-unsaved", Message: "the DHCP leases will not outlast a reboot: " + cause,
		Remedy: "make " + dirs.state + " writable and free some space there, or set state_dir; then restart the router",
	}
}

// outsideThePool returns the leases that dnsmasq would end for lying outside the pool. Devices
// keep those, unless the user has chosen the pool or has fixed their addresses.
func outsideThePool(cfg config.AP, leases []lan.Lease) (kept []lan.Lease) {
	taken := map[string]bool{"": true, cfg.Address.Addr().String(): true}
	for _, f := range cfg.Fixed {
		taken[f.MAC], taken[f.Address.String()] = true, true
	}
	for _, l := range leases {
		if cfg.Pool == (config.Pool{}) && cfg.Hosts().Contains(l.Address) && !cfg.EffectivePool().Contains(l.Address) && !taken[l.MAC] && !taken[l.Address.String()] {
			kept, taken[l.MAC], taken[l.Address.String()] = append(kept, l), true, true
		}
	}
	return kept
}
