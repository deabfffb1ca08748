package quic

import "fmt"

// Versions, from IANA's QUIC registry and the stacks that use them.
const (
	Version1 = 0x00000001 // RFC 9000
	Version2 = 0x6b3343cf // RFC 9369

	version2Draft = 0x709a50c4
	versionQ046   = 0x51303436
	// SCONE puts part of its signal in the version's top bit.
	versionSCONE = 0x6f7dc0fd
)

// layout says how a version arranges its long header.
type layout uint8

const (
	layoutUnknown layout = iota // only what RFC 8999 promises
	layoutV1
	layoutV2     // as v1, with the type numbers rotated
	layoutGoogle // both connection ID lengths in one byte, and no Length field
	layoutSCONE  // a bare header in front of an ordinary packet
)

func layoutOf(version uint32) layout {
	switch {
	case version == Version1, isDraft(version), isMvfst(version):
		return layoutV1
	case version == Version2, version == version2Draft:
		return layoutV2
	case version == versionQ046:
		return layoutGoogle
	case isGoogle(version):
		return layoutV1
	case version&^(1<<31) == versionSCONE:
		return layoutSCONE
	}
	return layoutUnknown
}

// Drafts before 22 had another header, and count as unknown.
func isDraft(version uint32) bool { return version >= 0xff000016 && version <= 0xff0000ff }

func isMvfst(version uint32) bool { return version>>8 == 0xfaceb0 }

// isGoogle matches "Q046", and "Q050" to "Q059" with their "T" twins.
func isGoogle(version uint32) bool {
	prefix := version >> 8
	return version == versionQ046 ||
		(prefix == 0x513035 || prefix == 0x543035) && byte(version) >= '0' && byte(version) <= '9'
}

// VersionName returns a short name such as "v1" or "draft-29", the number in
// hexadecimal for an unknown version, and "" for zero.
func VersionName(version uint32) string {
	switch {
	case version == 0:
		return ""
	case version == Version1:
		return "v1"
	case version == Version2:
		return "v2"
	case version == version2Draft:
		return "v2-draft"
	case isDraft(version):
		return fmt.Sprintf("draft-%d", byte(version))
	case isMvfst(version):
		return fmt.Sprintf("mvfst-%02x", byte(version))
	case isGoogle(version):
		return fmt.Sprintf("%c0%c%c", version>>24, byte(version>>8), byte(version))
	}
	return fmt.Sprintf("0x%08x", version)
}
