package doctor

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

var (
	// filterModules attach the programs where there is no tcx.
	filterModules = []string{"sch_ingress", "cls_bpf"}
	natModules    = []string{"nft_chain_nat", "nft_masq", "nft_ct", "nf_conntrack_netlink"}
)

func kernelRelease() string {
	var name unix.Utsname
	_ = unix.Uname(&name)
	return unix.ByteSliceToString(name.Release[:])
}

// hasTCX asks for the programs of loopback, which a kernel without tcx refuses.
func hasTCX() bool {
	_, err := link.QueryPrograms(link.QueryOptions{Target: 1, Attach: ebpf.AttachTCXIngress})
	return err == nil
}

// missingModules lists what the kernel whose modules are in dir has neither built
// in nor on disk. A container has no such folder, and then nothing is known.
func missingModules(dir string, tcx, nat bool) []string {
	onDisk, err := os.ReadFile(filepath.Join(dir, "modules.dep"))
	if err != nil {
		return nil
	}
	builtIn, _ := os.ReadFile(filepath.Join(dir, "modules.builtin"))
	available := string(onDisk) + string(builtIn)
	var needed []string
	if !tcx {
		needed = append(needed, filterModules...)
	}
	if nat {
		needed = append(needed, natModules...)
	}
	return slices.DeleteFunc(needed, func(module string) bool { return strings.Contains(available, "/"+module+".ko") })
}
