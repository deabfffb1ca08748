package ap

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"syscall"

	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/router/internal/host/radio"
)

const journalFile = "undo.json"

// A journal says how the host was. Undoing a change that was never made is harmless.
type journal struct {
	dir string

	Index      int // the interface
	WasDown    bool
	WasStation bool
	Managed    bool         // by NetworkManager
	Address    netip.Prefix // to remove, if valid
	Address6   netip.Prefix // likewise
	Country    string       // to go back to, if not empty
	IPv4, IPv6 forwarding
	// Earlier is what an earlier run failed to undo.
	Earlier *journal `json:",omitempty"`
}

func (j *journal) create() error {
	if err := os.MkdirAll(j.dir, 0o700); err != nil {
		return err
	}
	return j.save()
}

func (j *journal) save() error {
	data, err := json.Marshal(j)
	if err != nil {
		return err
	}
	return replaceFile(filepath.Join(j.dir, journalFile), data)
}

// ErrNotUndone is in the error of a [Cleanup] that has kept the journal.
var ErrNotUndone = errors.New("the journal is kept, so `sudo pemi-router cleanup` can try again")

// Cleanup ends the children and undoes the changes of the access point whose
// journal is in dir, if there was one. Its router must not be running.
func Cleanup(dir string) error {
	left, err := undoAll(dir)
	switch {
	case left != nil:
		return fmt.Errorf("undoing the access point: %w; %w", err, ErrNotUndone)
	case err != nil:
		return fmt.Errorf("undoing the access point: %w", err)
	}
	return nil
}

// undoAll returns the journal of the steps that failed, if any did.
func undoAll(dir string) (*journal, error) {
	info, err := os.Lstat(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); !ok || int(stat.Uid) != os.Geteuid() || info.Mode() != fs.ModeDir|0o700 {
		return nil, fmt.Errorf("%s is not a private folder of this user: remove it, or choose another --socket", dir)
	}
	stopOrphans(dir)
	data, err := os.ReadFile(filepath.Join(dir, journalFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, removeRunDir(dir)
	} else if err != nil {
		return nil, err
	}
	j := &journal{dir: dir}
	if err := json.Unmarshal(data, j); err != nil { // no later try could do better
		return nil, errors.Join(fmt.Errorf("its journal is damaged, and a reboot undoes what is left: %w", err), removeRunDir(dir))
	}
	if err := j.undo(); err != nil {
		// The passphrase need not wait.
		_ = os.Remove(hostapdConfigPath(dir))
		return j, errors.Join(err, j.save())
	}
	return nil, removeRunDir(dir)
}

// removeRunDir leaves only leases that have yet to reach a lasting place.
func removeRunDir(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if entry.Name() != leasesName {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	if removeErr := os.Remove(dir); !errors.Is(removeErr, syscall.ENOTEMPTY) {
		err = errors.Join(err, removeErr)
	}
	return err
}

// undo carries on after a failure, and strikes out each step that worked: done again
// later, it could upset what the user has set up since.
func (j *journal) undo() error {
	var errs []error
	done := func(err error) bool {
		errs = append(errs, err)
		return err == nil
	}
	if done(j.IPv4.undo("ipv4")) {
		j.IPv4 = forwarding{}
	}
	if done(j.IPv6.undo("ipv6")) {
		j.IPv6 = forwarding{}
	}
	if errors.Join(errs...) == nil { // the rules guard the host for as long as it forwards
		errs = append(errs, removeRules(false), removeRules(true), unmarkAll())
	}
	if j.Country != "" && done(radio.SetCountry(j.Country)) {
		j.Country = ""
	}
	if done(j.undoLink()) {
		j.Index = 0
	}
	if earlier := j.Earlier; earlier != nil {
		ownDone := errors.Join(errs...) == nil
		if earlier.dir = j.dir; done(earlier.undo()) {
			j.Earlier = nil
		} else if ownDone {
			*j = *earlier
		}
	}
	return errors.Join(errs...)
}

func (j *journal) undoLink() error {
	if j.Index == 0 {
		return nil
	}
	link, err := netlink.LinkByIndex(j.Index)
	if errors.As(err, &netlink.LinkNotFoundError{}) {
		return nil
	} else if err != nil {
		return err
	}
	errs := []error{removeAddress(link, j.Address), removeAddress(link, j.Address6), removeAddress(link, linkLocal(j.Address6))}
	if j.WasDown || j.WasStation {
		errs = append(errs, netlink.LinkSetDown(link))
	}
	if j.WasStation { // a hostapd that was killed leaves AP mode behind
		errs = append(errs, radio.SetStation(j.Index))
	}
	if !j.WasDown {
		if err := netlink.LinkSetUp(link); !errors.Is(err, syscall.ERFKILL) {
			errs = append(errs, err)
		}
	}
	if j.Managed {
		if device := findManaged(j.Index); device != nil {
			defer device.close()
			errs = append(errs, device.setManaged(true))
		}
	}
	return errors.Join(errs...)
}
