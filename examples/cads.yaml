# Every key, at its default, but for the two URLs, which have none.
# `cads config check cads.yaml` prints what is in effect; docs/configuration.md says more.
# A variable overrides its key: CADS_STORE, CADS_BGT_WORKERS. Keep passwords there.

redis: redis://127.0.0.1:6379
store: postgres://shop@127.0.0.1:5432/shop
namespace: default
shards: auto         # for a new namespace: 1, or 16 on a Cluster; `cads reshard` changes it later

policy: write-back   # or write-through, write-around
entry_ttl: 1h        # how long a row stays cached
lease_ttl: 1s        # how long a dead client can hold others up
timeout: 30s         # for a contended row, a statement, or a flush to make progress
miss_timeout: 5s     # for the store's answer to a miss

bgt:                 # background threads
  workers: 2         # for each design; `cads worker` takes a new count on SIGHUP
  partitions: 8      # per-record writes that commit side by side
  batch_size: 20000  # sessions or records in one transaction
  delay: 250ms       # a longer one merges more, and leaves the store further behind
  takeover: auto     # a tenth of lease_ttl
  disabled: false    # true leaves applying to `cads worker`, which ignores this key

durability:          # where a write has to be before it is acknowledged
  replicas: 0
  disk: false
  store: false

backlog:
  max_bytes: auto    # 256MiB, or half of Redis's maxmemory if that is less; or a size, or none
  max_age: none
  when_full: write-through  # or wait, fail

local_cache:         # copies inside an application's process; see docs/reads.md
  max_bytes: none

replica_reads:
  versions: none     # how many keys an application may read from replicas

worker:              # for `cads worker` alone
  listen: 127.0.0.1:9464    # /metrics, /healthz and /readyz; or none
  drain_timeout: 25s        # after SIGTERM
