# Prometheus alert rules for CADS. Each has an entry in docs/monitoring.md, which says what to do.
# The thresholds suit the default configuration.
groups:
  - name: cads
    rules:
      - alert: CADSWritesLost
        expr: sum by (cads_namespace) (increase(cads_losses_total[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Redis lost, or may have lost, acknowledged writes of {{ $labels.cads_namespace }}."
          runbook: docs/monitoring.md#cadswriteslost

      - alert: CADSRedisDown
        expr: min by (cads_namespace) (cads_redis_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A process cannot read {{ $labels.cads_namespace }} in Redis."
          runbook: docs/monitoring.md#cadsredisdown

      - alert: CADSStoreDown
        expr: >-
          sum by (cads_namespace) (cads_breaker_open) > 0
          and sum by (cads_namespace) (rate(cads_call_duration_seconds_count{outcome="unavailable"}[2m])) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The store of {{ $labels.cads_namespace }} keeps failing, and so do misses."
          runbook: docs/monitoring.md#cadsstoredown

      - alert: CADSNotApplying
        expr: sum by (cads_namespace) (cads_stalled) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Background threads of {{ $labels.cads_namespace }} are failing. The writes are kept."
          runbook: docs/monitoring.md#cadsnotapplying

      - alert: CADSBacklogOld
        expr: max by (cads_namespace, cads_shard) (cads_backlog_age_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The store is {{ $value | humanizeDuration }} behind shard {{ $labels.cads_shard }} of {{ $labels.cads_namespace }}."
          runbook: docs/monitoring.md#cadsbacklogold

      - alert: CADSBacklogNearlyFull
        expr: >-
          max by (cads_namespace, cads_shard) (cads_backlog_pinned_bytes)
          / min by (cads_namespace, cads_shard) (cads_backlog_limit_bytes) > 0.7
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The backlog of shard {{ $labels.cads_shard }} of {{ $labels.cads_namespace }} is at {{ $value | humanizePercentage }} of its limit."
          runbook: docs/monitoring.md#cadsbacklognearlyfull

      - alert: CADSBackPressure
        expr: >-
          sum by (cads_namespace) (rate(cads_fallbacks_total[5m])) > 0
          or sum by (cads_namespace) (rate(cads_call_duration_seconds_count{outcome="backlog_full"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Writes to {{ $labels.cads_namespace }} keep meeting a full backlog."
          runbook: docs/monitoring.md#cadsbackpressure

      - alert: CADSWritesRejected
        expr: max by (cads_namespace) (cads_rejected_writes) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} acknowledged writes of {{ $labels.cads_namespace }} wait to be retried or discarded."
          runbook: docs/monitoring.md#cadswritesrejected

      - alert: CADSCallsFailing
        expr: >-
          sum by (cads_namespace) (rate(cads_call_duration_seconds_count{outcome=~"unavailable|unknown|deadline"}[5m]))
          / sum by (cads_namespace) (rate(cads_call_duration_seconds_count[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls on {{ $labels.cads_namespace }} fail."
          runbook: docs/monitoring.md#cadscallsfailing

      - alert: CADSContention
        expr: >-
          sum by (cads_namespace) (rate(cads_lease_conflicts_total[5m]))
          / sum by (cads_namespace) (rate(cads_call_duration_seconds_count{operation=~"write|transact|view"}[5m]) > 0) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Sessions of {{ $labels.cads_namespace }} are run again {{ $value | humanize }} times each."
          runbook: docs/monitoring.md#cadscontention

      - alert: CADSEpochChanged
        expr: max by (cads_namespace) (increase(cads_epoch_changes_total[15m])) > 0
        labels: {severity: info}
        annotations:
          summary: "The Redis of {{ $labels.cads_namespace }} was restarted, replaced or emptied, and its cache is cold."
          runbook: docs/monitoring.md#cadsepochchanged

      - alert: CADSSilent
        expr: absent(cads_redis_up)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No process reports CADS's metrics."
          runbook: docs/monitoring.md#cadssilent
