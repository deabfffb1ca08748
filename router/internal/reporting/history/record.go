package history

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// Format 1 is a bbolt file. Its bucket "format" has the key "version", whose value ends
// in a CRC-32, and a bucket for each tier holds records.
// A record's key is the Unix time of its start, in 8 bytes, and
// the device's ID. Its value is
//
//	"PEH1", tier (1 byte), transaction (8), key's length (2), body's length (2), key, body, CRC-32 (4)
//
// in network order. bbolt has no checksums of its own. A value says all about itself, so
// it can be found in a file whose structure is gone. A row's body is the name's length
// and the name, then the totals as varints, to which later releases may add. A
// comparison's is its JSON.
const (
	formatVersion = "1"
	magic         = "PEH" + formatVersion
	headerSize    = len(magic) + 1 + 8 + 2 + 2
	maxName       = 255
)

// A tier is a kind of record, and names its bucket.
type tier byte

const (
	minutes     tier = 'm'
	hours       tier = 'h'
	comparisons tier = 'c'
)

func (t tier) bucket() []byte { return []byte{byte(t)} }

type record struct {
	tier        tier
	transaction uint64
	key, body   []byte
}

func keyOf(start time.Time, id string) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(max(start.Unix(), 0))), id...)
}

func startOf(key []byte) time.Time { return time.Unix(int64(binary.BigEndian.Uint64(key)), 0) }

func (r record) seal() []byte {
	value := binary.BigEndian.AppendUint64(append([]byte(magic), byte(r.tier)), r.transaction)
	value = binary.BigEndian.AppendUint16(value, uint16(len(r.key)))
	value = binary.BigEndian.AppendUint16(value, uint16(len(r.body)))
	value = append(append(value, r.key...), r.body...)
	return checksummed(value)
}

func checksummed(value []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clip(value), crc32.ChecksumIEEE(value))
}

// checkVersion tells another format from damage to the value that names it.
func checkVersion(value []byte) error {
	switch version := value[:max(len(value)-crc32.Size, 0)]; {
	case len(version) == 0 || !bytes.Equal(value, checksummed(version)):
		return errDamaged
	case string(version) != formatVersion:
		return errNewer
	}
	return nil
}

// unseal reads the record at the start of data, and borrows from it.
func unseal(data []byte) (r record, ok bool) {
	if len(data) < headerSize || !bytes.HasPrefix(data, []byte(magic)) {
		return r, false
	}
	keyEnd := headerSize + int(binary.BigEndian.Uint16(data[headerSize-4:]))
	end := keyEnd + int(binary.BigEndian.Uint16(data[headerSize-2:]))
	if keyEnd < headerSize+8 || len(data) < end+4 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return r, false
	}
	return record{tier(data[len(magic)]), binary.BigEndian.Uint64(data[len(magic)+1:]), data[headerSize:keyEnd], data[keyEnd:end]}, true
}

func encodeUsage(u report.Usage) []byte {
	name := u.Name[:min(len(u.Name), maxName)]
	body := append([]byte{byte(len(name))}, name...)
	for _, count := range u.Counts() {
		body = binary.AppendUvarint(body, *count)
	}
	return body
}

func (r record) usage() report.Usage {
	u, body := report.Usage{ID: string(r.key[8:])}, bytes.NewBuffer(r.body)
	length, _ := body.ReadByte()
	u.Name = string(body.Next(int(length)))
	for _, count := range u.Counts() {
		*count, _ = binary.ReadUvarint(body) // zero if the row is older than the count
	}
	return u
}
