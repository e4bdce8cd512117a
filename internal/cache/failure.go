package cache

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/fault"
)

// ErrMaybeRan marks the failure of a request that Redis may have run.
var ErrMaybeRan = errors.New("no reply from Redis")

// ErrNoMemory is the ErrBacklogFull that comes from Redis's own limit.
var ErrNoMemory = fmt.Errorf("%w: Redis is at maxmemory; let the backlog drain, or give Redis more memory", fault.ErrBacklogFull)

var errIsCluster = fault.Invalidf("this Redis is a node of a Cluster; set IsClusterMode in the Redis options, or use a redis+cluster:// URL")

// An unsentError came before the request: in finding the node, connecting to it or greeting it.
type unsentError struct{ error }

func (e unsentError) Unwrap() error { return e.error }

// A diagnosis is what a request's failure means.
type diagnosis struct {
	maybeRan bool // it may have changed something
	passing  bool // it may pass by itself
	node     standing
}

// A standing is what a failure says of the node that the request went to.
type standing int

const (
	serving     standing = iota // nothing against it
	migrating                   // it is handing the slot over, key by key
	redirecting                 // it says that another node has the slot
	unfit                       // it is no longer a primary, or is cut off from the others
	silent                      // it did not answer
)

func diagnose(err error) diagnosis {
	_, unsent := errors.AsType[unsentError](err)
	if reply, ok := errors.AsType[redis.Error](err); ok {
		switch {
		case hasCode(reply, "TRYAGAIN", "ASK "):
			return diagnosis{passing: true, node: migrating}
		case hasCode(reply, "MOVED"):
			return diagnosis{passing: true, node: redirecting}
		case hasCode(reply, "CLUSTERDOWN", "READONLY", "MASTERDOWN", "UNBLOCKED", "LOADING", "WAIT cannot be used", "WAITAOF cannot be used with replica"):
			return diagnosis{passing: true, node: unfit}
		case hasCode(reply, "BUSY", "CADSHALT", "max number of clients"):
			return diagnosis{passing: true}
		}
		return diagnosis{maybeRan: !unsent && !hasCode(reply, "CADS", "OOM", "MISCONF", "NOREPLICAS", "NOAUTH", "WRONGPASS", "NOPERM")}
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted || errors.Is(err, redis.ErrClosed) {
		return diagnosis{}
	}
	op, _ := errors.AsType[*net.OpError](err)
	unsent = unsent || op != nil && op.Op == "dial" || errors.Is(err, redis.ErrPoolTimeout)
	return diagnosis{maybeRan: !unsent, passing: true, node: silent}
}

func hasCode(err error, codes ...string) bool {
	for _, code := range codes {
		if redis.HasErrorPrefix(err, code) {
			return true
		}
	}
	return false
}

func (c *Conn) translate(ctx context.Context, err error) error {
	switch {
	case hasCode(err, "CADSEPOCH"):
		return fault.ErrEpoch
	case hasCode(err, "CADSLAYOUT"):
		return fault.ErrLayout
	case hasCode(err, "CADSFORMAT"):
		return fault.Invalidf("%w", err)
	case hasCode(err, "OOM"):
		return ErrNoMemory
	case hasCode(err, "CADSFULL"):
		return fmt.Errorf("%w: %s", fault.ErrBacklogFull, strings.TrimPrefix(strings.TrimPrefix(err.Error(), "ERR "), "CADSFULL "))
	case !c.Keys.cluster && hasCode(err, "MOVED", "ASK ", "TRYAGAIN", "CLUSTERDOWN", "SELECT is not allowed in cluster mode"):
		return errIsCluster
	case hasCode(err, "This instance has cluster support disabled"):
		return fault.Invalidf("the Redis options describe a Cluster, by IsClusterMode or several addresses, and this Redis is not one; " +
			"give one address, or Sentinels and MasterName")
	case hasCode(err, "TRYAGAIN", "ASK "):
		err = fmt.Errorf("slot %d is still migrating; if that has stalled, finish it with redis-cli --cluster fix", c.Keys.Slot)
	case errors.Is(err, redis.ErrClosed):
		return fault.ErrClosed
	case errors.Is(err, context.DeadlineExceeded):
		err = errors.New("it did not answer in time") // the deadline may be Try's own, not the caller's
	}
	return fault.Unavailable(ctx, "Redis", err)
}
