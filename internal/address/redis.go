package address

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// RedisForms are the forms of a Redis URL, for help texts and errors.
const RedisForms = "redis://[user:password@]host:port[/db], redis+cluster://host:port[?addr=host:port] or " +
	"redis+sentinel://host:port?master_name=NAME, with rediss for TLS"

// The parsers' own errors quote the URL or parts of it, and any part may be a mistyped password.
var errRedisURL = errors.New("the Redis URL is not of the form " + RedisForms)

// redisParameters are those of go-redis's that are kept.
var redisParameters = []string{"addr", "db", "master_name", "username", "password", "skip_verify"}

// Redis parses a Redis URL, and reads the certificates that it names.
func Redis(address string) (*redis.UniversalOptions, error) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" || u.Fragment != "" {
		return nil, errRedisURL
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, errRedisURL
	}
	scheme, deployment, _ := strings.Cut(u.Scheme, "+")
	files := takeTLSOptions(query)
	u.Scheme, u.RawQuery = scheme, query.Encode()

	var o *redis.UniversalOptions
	switch deployment {
	case "":
		o, err = oneServer(u)
	case "cluster":
		o, err = cluster(u)
	case "sentinel":
		o, err = sentinels(u)
	default:
		err = errRedisURL
	}
	if err != nil {
		return nil, err
	}
	for name := range query {
		if !slices.Contains(redisParameters, name) { // go-redis has taken it, and it would have no effect
			return nil, fmt.Errorf("the Redis URL cannot have the parameter %s; in Go, set that on Config.Redis", name)
		}
	}
	o.DialTimeout = ConnectTimeout
	if err := files.applyTo(o.TLSConfig); err != nil {
		return nil, err
	}
	return o, nil
}

func oneServer(u *url.URL) (*redis.UniversalOptions, error) {
	o, err := redis.ParseURL(u.String())
	if err != nil || o.Network != "tcp" {
		return nil, errRedisURL
	}
	return &redis.UniversalOptions{Addrs: []string{o.Addr}, DB: o.DB, Username: o.Username, Password: o.Password, TLSConfig: o.TLSConfig}, nil
}

func cluster(u *url.URL) (*redis.UniversalOptions, error) {
	o, err := redis.ParseClusterURL(u.String())
	if err != nil {
		return nil, errRedisURL
	}
	if db := strings.Trim(u.Path, "/"); db != "" && db != "0" {
		return nil, errors.New("the Redis URL names a database, and a Cluster has only database 0")
	}
	return &redis.UniversalOptions{Addrs: o.Addrs, IsClusterMode: true, Username: o.Username, Password: o.Password, TLSConfig: o.TLSConfig}, nil
}

func sentinels(u *url.URL) (*redis.UniversalOptions, error) {
	o, err := redis.ParseFailoverURL(u.String())
	if err != nil || o.MasterName == "" {
		return nil, errRedisURL
	}
	return &redis.UniversalOptions{
		Addrs: o.SentinelAddrs, MasterName: o.MasterName, DB: o.DB, Username: o.Username, Password: o.Password,
		SentinelUsername: o.SentinelUsername, SentinelPassword: o.SentinelPassword, TLSConfig: o.TLSConfig,
	}, nil
}

// tlsOptions are the parts of a URL's query that go-redis does not know.
type tlsOptions struct{ caFile, certFile, keyFile, serverName string }

func takeTLSOptions(query url.Values) tlsOptions {
	take := func(name string) string {
		defer query.Del(name)
		return query.Get(name)
	}
	return tlsOptions{take("ca_file"), take("cert_file"), take("key_file"), take("server_name")}
}

func (o tlsOptions) applyTo(config *tls.Config) error {
	switch {
	case config == nil && o == tlsOptions{}:
		return nil
	case config == nil:
		return errors.New("the Redis URL has options for TLS, which is off; begin it with rediss")
	case (o.certFile == "") != (o.keyFile == ""):
		return errors.New("the Redis URL needs both cert_file and key_file, or neither")
	}
	config.ServerName = o.serverName // if it is empty, each node is checked against its own address
	if o.caFile != "" {
		text, err := os.ReadFile(o.caFile)
		if err != nil {
			return fmt.Errorf("the Redis URL's ca_file: %w", withoutPath(err))
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return errors.New("the Redis URL's ca_file holds no certificate in PEM")
		}
	}
	if o.certFile != "" {
		pair, err := tls.LoadX509KeyPair(o.certFile, o.keyFile)
		if err != nil {
			return fmt.Errorf("the Redis URL's cert_file and key_file: %w", withoutPath(err))
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return nil
}

// withoutPath keeps out of a message whatever a mistyped separator joined to a file's name.
func withoutPath(err error) error {
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		return failure.Err
	}
	return err
}
