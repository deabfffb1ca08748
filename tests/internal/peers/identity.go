package peers

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"time"
)

// Identity is a directory with a throwaway authority and the server's certificate.
type Identity string

const (
	serverName = "server.test"
	caFile     = "ca.pem"
	certFile   = "cert.pem"
	keyFile    = "key.pem"
)

// NewIdentity writes certificates into dir. Browsers need the server's addresses.
func NewIdentity(dir string, addresses ...netip.Addr) (Identity, error) {
	caKey, caErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err := errors.Join(caErr, err); err != nil {
		return "", err
	}
	from, until := time.Now().Add(-time.Hour), time.Now().Add(7*24*time.Hour)
	ca := &x509.Certificate{
		Subject: pkix.Name{CommonName: "pemi-lab"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	leaf := &x509.Certificate{
		Subject: pkix.Name{CommonName: serverName}, NotBefore: from, NotAfter: until, DNSNames: []string{serverName},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, address := range addresses {
		leaf.IPAddresses = append(leaf.IPAddresses, net.IP(address.AsSlice()))
	}
	caDER, caErr := x509.CreateCertificate(rand.Reader, ca, ca, caKey.Public(), caKey)
	leafDER, leafErr := x509.CreateCertificate(rand.Reader, leaf, ca, key.Public(), caKey)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(caErr, leafErr, err); err != nil {
		return "", err
	}
	id := Identity(dir)
	write := func(name, kind string, der []byte) error {
		return os.WriteFile(id.file(name), pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600)
	}
	return id, errors.Join(write(caFile, "CERTIFICATE", caDER), write(certFile, "CERTIFICATE", leafDER), write(keyFile, "PRIVATE KEY", keyDER))
}

func (id Identity) file(name string) string { return filepath.Join(string(id), name) }

func (id Identity) serverTLS(protocols ...string) (*tls.Config, error) {
	certificate, err := tls.LoadX509KeyPair(id.file(certFile), id.file(keyFile))
	return &tls.Config{Certificates: []tls.Certificate{certificate}, NextProtos: protocols}, err
}

func (id Identity) clientTLS(protocols ...string) (*tls.Config, error) {
	ca, err := os.ReadFile(id.file(caFile))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca)
	return &tls.Config{RootCAs: roots, ServerName: serverName, NextProtos: protocols}, err
}
