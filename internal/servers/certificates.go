package servers

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"time"
)

// Certificates are the files of a private authority, and of a certificate from it for
// 127.0.0.1 that servers and clients both present.
type Certificates struct{ CAFile, CertFile, KeyFile string }

// NewCertificates writes certificates that last a day into a folder.
func NewCertificates(dir string) (*Certificates, error) {
	authority := &x509.Certificate{
		Subject: pkix.Name{CommonName: "CADS test authority"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	leaf := &x509.Certificate{
		Subject: pkix.Name{CommonName: "CADS test"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	authorityKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	leafKey, leafErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err := errors.Join(err, leafErr); err != nil {
		return nil, err
	}
	issue := func(file string, subject *x509.Certificate, key *ecdsa.PrivateKey) error {
		subject.NotBefore, subject.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
		der, err := x509.CreateCertificate(rand.Reader, subject, authority, key.Public(), authorityKey)
		return errors.Join(err, writePEM(file, "CERTIFICATE", der))
	}
	c := &Certificates{filepath.Join(dir, "ca.pem"), filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")}
	der, err := x509.MarshalPKCS8PrivateKey(leafKey)
	return c, errors.Join(err, writePEM(c.KeyFile, "PRIVATE KEY", der), issue(c.CAFile, authority, authorityKey), issue(c.CertFile, leaf, leafKey))
}

func writePEM(file, kind string, der []byte) error {
	return os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600)
}

// listenArgs has a Redis listen on a port: with TLS alone, unless c is nil.
func (c *Certificates) listenArgs(port string) []string {
	if c == nil {
		return []string{"--port", port}
	}
	return []string{
		"--port", "0", "--tls-port", port, "--tls-ca-cert-file", c.CAFile, "--tls-cert-file", c.CertFile, "--tls-key-file", c.KeyFile,
		"--tls-replication", "yes", "--tls-cluster", "yes",
	}
}

// url returns the URL of a deployment, such as "+cluster": with TLS, unless c is nil.
func (c *Certificates) url(deployment string, query url.Values, first *Member, others ...*Member) string {
	u := url.URL{Scheme: "redis" + deployment, Host: first.Addr}
	if c != nil {
		u.Scheme = "rediss" + deployment
		query["ca_file"], query["cert_file"], query["key_file"] = []string{c.CAFile}, []string{c.CertFile}, []string{c.KeyFile}
	}
	for _, m := range others {
		query.Add("addr", m.Addr)
	}
	u.RawQuery = query.Encode()
	return u.String()
}
