package doctor

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestMissingModules(t *testing.T) {
	dir := t.TempDir()
	if got := missingModules(dir, false, true); got != nil {
		t.Errorf("with no list of modules, got %v", got)
	}
	for name, content := range map[string]string{
		"modules.dep":     "kernel/net/netfilter/nft_ct.ko.xz:\nkernel/net/netfilter/nft_masq.ko:\n",
		"modules.builtin": "kernel/net/sched/sch_ingress.ko\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if got := missingModules(dir, false, false); !slices.Equal(got, []string{"cls_bpf"}) {
		t.Errorf("got %v", got)
	}
	if got := missingModules(dir, true, true); !slices.Equal(got, []string{"nft_chain_nat", "nf_conntrack_netlink"}) {
		t.Errorf("with tcx and NAT, got %v", got)
	}
}
