package peers

import (
	"math/rand/v2"
	"net"
	"syscall"
)

// udpSocket is what quic-go needs to size its buffers and find the path's MTU.
type udpSocket interface {
	net.PacketConn
	syscall.Conn
	SetReadBuffer(bytes int) error
	SetWriteBuffer(bytes int) error
}

// padder lengthens a client's short-header packets. quic-go cannot pad inside the encryption, so the
// bytes follow it and an [unpadder] takes them off. On the wire there is no telling the difference.
type padder struct {
	udpSocket
	stack Stack
}

// paddingStep is mvfst's.
const paddingStep = 32

func isShortHeader(datagram []byte) bool { return len(datagram) > 1 && datagram[0]&0x80 == 0 }

func (p padder) WriteTo(datagram []byte, to net.Addr) (int, error) {
	size := len(datagram)
	if isShortHeader(datagram) {
		extra := paddingStep - size%paddingStep
		if p.stack == QUICGoNoisy {
			extra = 1 + rand.IntN(4)
		}
		datagram = datagram[:size:size]
		for range extra - 1 {
			datagram = append(datagram, byte(rand.Uint32()))
		}
		datagram = append(datagram, byte(extra)^datagram[len(datagram)-1]) // so that the count looks random too
	}
	_, err := p.udpSocket.WriteTo(datagram, to)
	return size, err
}

type unpadder struct{ udpSocket }

func (u unpadder) ReadFrom(buffer []byte) (int, net.Addr, error) {
	n, from, err := u.udpSocket.ReadFrom(buffer)
	if err == nil && isShortHeader(buffer[:n]) {
		n = max(0, n-int(buffer[n-1]^buffer[n-2]))
	}
	return n, from, err
}
