# Prometheus alert rules for what `shale metrics` prints. docs/monitoring.md says how to collect it.
groups:
  - name: shale
    rules:
      - alert: ShaleDaemonDown
        expr: max by (instance) (last_over_time(shale_info[1d])) unless on (instance) shale_info
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "shaled does not answer, so I/O to its volumes is paused; see 'systemctl status shaled'"

      - alert: ShalePoolUnavailable
        expr: shale_pool_state{state=~"failed|read-only|waiting"} == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Pool {{ $labels.pool }} is {{ $labels.state }}; see 'shale pool status'"

      - alert: ShalePoolDegraded
        expr: shale_pool_state{state="degraded"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Pool {{ $labels.pool }} lacks redundancy; see 'shale pool status'"

      - alert: ShaleRebuildStuck
        expr: shale_pool_state{state="rebuilding"} == 1 and on (instance, pool) delta(shale_pool_rebuild_bytes[30m]) >= 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The rebuild of pool {{ $labels.pool }} makes no progress; see 'shale pool events'"

      - alert: ShaleDataLost
        expr: shale_pool_data_lost == 1
        labels: { severity: critical }
        annotations:
          summary: "Pool {{ $labels.pool }} has lost blocks; 'shale pool status' lists them"

      - alert: ShaleWritesInDoubt
        expr: shale_pool_volumes_in_doubt > 0
        labels: { severity: warning }
        annotations:
          summary: "Volumes of pool {{ $labels.pool }} may have lost writes; check them, then run 'shale pool clear'"

      - alert: ShaleScrubOverdue
        expr: time() - (shale_pool_scrub_finished_timestamp_seconds != 0) > 45 * 86400
        labels: { severity: warning }
        annotations:
          summary: "No scrub of pool {{ $labels.pool }} has finished for 45 days; see 'shale pool status'"

      - alert: ShaleReplicationFailed
        expr: shale_replication_state{state="failed"} == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Replicating {{ $labels.pool }}/{{ $labels.volume }} to {{ $labels.destination }} has failed; see 'shale pool status'"

      # For the hourly timer. Raise it to a few times the period of a slower one.
      - alert: ShaleReplicationBehind
        expr: shale_replication_lag_seconds > 3 * 3600
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.destination }} lacks snapshots of {{ $labels.pool }}/{{ $labels.volume }} that are hours old; check its timer"

      - alert: ShaleSnapshotsFailing
        expr: shale_pool_snapshot_failures > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Automatic snapshots fail in pool {{ $labels.pool }}; 'shale pool status' says why"

      - alert: ShaleSnapshotsLate
        expr: shale_pool_snapshot_lag_seconds > 900
        labels: { severity: warning }
        annotations:
          summary: "Automatic snapshots of pool {{ $labels.pool }} are over 15 minutes late; see 'shale pool status'"

      - alert: ShaleGroupFilling
        expr: shale_group_free_bytes / shale_group_size_bytes < 0.2
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Group {{ $labels.pool }}/{{ $labels.group }} is over 80% full; trim, remove or add a device"

      - alert: ShaleGroupNearlyFull
        expr: shale_group_free_bytes / shale_group_size_bytes < 0.05 or shale_group_full == 1
        labels: { severity: critical }
        annotations:
          summary: "Group {{ $labels.pool }}/{{ $labels.group }} refuses new data, or is about to"

      - alert: ShaleDeviceErrors
        expr: >-
          increase(shale_device_read_errors_total[1h]) + increase(shale_device_write_errors_total[1h])
          + increase(shale_device_checksum_errors_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.path }} of pool {{ $labels.pool }} gives errors; scrub the pool, and consider replacing it"
