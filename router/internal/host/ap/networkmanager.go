package ap

import (
	"context"
	"net"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
)

// From NetworkManager's D-Bus API.
const (
	nmService        = "org.freedesktop.NetworkManager"
	nmPath           = "/org/freedesktop/NetworkManager"
	nmDevice         = nmService + ".Device"
	nmStateUnmanaged = 10
)

const (
	nmPatience = 15 * time.Second
	// nmSettle lets wpa_supplicant drop the radio, which it does some moments
	// after NetworkManager calls the device unmanaged.
	nmSettle = time.Second
)

// A managedDevice is an interface that NetworkManager knows.
type managedDevice struct {
	object, manager dbus.BusObject
	close           func()
}

// findManaged returns nil if NetworkManager is not running or does not know the
// interface.
func findManaged(index int) *managedDevice {
	link, err := net.InterfaceByIndex(index)
	if err != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), nmPatience)
	bus, err := dbus.ConnectSystemBus(dbus.WithContext(ctx))
	if err != nil {
		cancel()
		return nil
	}
	var path dbus.ObjectPath
	var address string
	err = bus.Object(nmService, nmPath).Call(nmService+".GetDeviceByIpIface", dbus.FlagNoAutoStart, link.Name).Store(&path)
	device := &managedDevice{object: bus.Object(nmService, path), manager: bus.Object(nmService, nmPath), close: cancel}
	// From another network namespace, the same name is another device.
	if err != nil || device.object.StoreProperty(nmDevice+".HwAddress", &address) != nil ||
		!strings.EqualFold(address, link.HardwareAddr.String()) {
		cancel()
		return nil
	}
	return device
}

func (d *managedDevice) managed() bool {
	var managed bool
	return d.object.StoreProperty(nmDevice+".Managed", &managed) == nil && managed
}

// setManaged lasts until the next boot at most.
func (d *managedDevice) setManaged(managed bool) error {
	return d.object.SetProperty(nmDevice+".Managed", dbus.MakeVariant(managed))
}

// release returns once NetworkManager has let go.
func (d *managedDevice) release() error {
	err := d.setManaged(false)
	for state := uint32(0); err == nil && state != nmStateUnmanaged; {
		err = d.object.StoreProperty(nmDevice+".State", &state)
		time.Sleep(nmSettle)
	}
	return err
}

// wifiOffInManager reports that NetworkManager knows the radio and has Wi-Fi switched off.
func wifiOffInManager(name string) bool {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return false
	}
	device := findManaged(link.Index)
	if device == nil {
		return false
	}
	defer device.close()
	var enabled bool
	return device.manager.StoreProperty(nmService+".WirelessEnabled", &enabled) == nil && !enabled
}
