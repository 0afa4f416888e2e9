# For `promtool test rules`: host "well" raises no alert, and host "ill" raises every one.
rule_files: [../../contrib/shale-alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'shale_info{instance="well"}', values: 1x60 }
      - { series: 'shale_pool_state{instance="well",pool="a",state="degraded"}', values: 0x60 }
      - { series: 'shale_pool_state{instance="well",pool="a",state="failed"}', values: 0x60 }
      - { series: 'shale_pool_state{instance="well",pool="a",state="rebuilding"}', values: 1x60 }
      - { series: 'shale_pool_rebuild_bytes{instance="well",pool="a"}', values: 100-1x60 }
      - { series: 'shale_pool_data_lost{instance="well"}', values: 0x60 }
      - { series: 'shale_pool_volumes_in_doubt{instance="well"}', values: 0x60 }
      - { series: 'shale_pool_scrub_finished_timestamp_seconds{instance="well"}', values: 0x60 }
      - { series: 'shale_pool_snapshot_failures{instance="well"}', values: 0x60 }
      - { series: 'shale_pool_snapshot_lag_seconds{instance="well"}', values: 2x60 }
      - { series: 'shale_group_full{instance="well"}', values: 0x60 }
      - { series: 'shale_group_size_bytes{instance="well"}', values: 100x60 }
      - { series: 'shale_group_free_bytes{instance="well"}', values: 21x60 }
      - { series: 'shale_device_read_errors_total{instance="well"}', values: 3x60 }
      - { series: 'shale_device_write_errors_total{instance="well"}', values: 0x60 }
      - { series: 'shale_device_checksum_errors_total{instance="well"}', values: 0x60 }
      - { series: 'shale_replication_state{instance="well",state="failed"}', values: 0x60 }
      - { series: 'shale_replication_lag_seconds{instance="well"}', values: 0+60x60 }
      - { series: 'shale_info{instance="ill"}', values: 1x10 }
      - { series: 'shale_pool_state{instance="ill",pool="a",state="degraded"}', values: 1x60 }
      - { series: 'shale_pool_state{instance="ill",pool="b",state="failed"}', values: 1x60 }
      - { series: 'shale_pool_state{instance="ill",pool="c",state="rebuilding"}', values: 1x60 }
      - { series: 'shale_pool_rebuild_bytes{instance="ill",pool="c"}', values: 100x60 }
      - { series: 'shale_pool_data_lost{instance="ill"}', values: 1x60 }
      - { series: 'shale_pool_volumes_in_doubt{instance="ill"}', values: 1x60 }
      - { series: 'shale_pool_scrub_finished_timestamp_seconds{instance="ill"}', values: -4000000x60 }
      - { series: 'shale_pool_snapshot_failures{instance="ill"}', values: 1x60 }
      - { series: 'shale_pool_snapshot_lag_seconds{instance="ill"}', values: 0+60x60 }
      - { series: 'shale_group_full{instance="ill",group="other"}', values: 1x60 }
      - { series: 'shale_group_size_bytes{instance="ill"}', values: 100x60 }
      - { series: 'shale_group_free_bytes{instance="ill"}', values: 4x60 }
      - { series: 'shale_device_read_errors_total{instance="ill"}', values: 0x60 }
      - { series: 'shale_device_write_errors_total{instance="ill"}', values: 0x60 }
      - { series: 'shale_device_checksum_errors_total{instance="ill"}', values: 0+1x60 }
      - { series: 'shale_replication_state{instance="ill",state="failed"}', values: 1x60 }
      - { series: 'shale_replication_lag_seconds{instance="ill"}', values: 10800+60x60 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 55m
        exp_samples: [{ labels: '{instance="ill"}', value: 15 }]
