# Dagster's settings. `dagster dev` reads this file in the checkout; each study gets a copy in store/dagster/.
telemetry:
  enabled: false

nux:
  enabled: false

# Runs log through Dagster's events, so there is no output to capture.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

# Only to spare memory: the study's own locks are what keep runs apart.
concurrency:
  runs:
    max_concurrent_runs: 10
    tag_concurrency_limits:
      - key: dagster/backfill
        limit: 2
      - key: tpm/refresh
        limit: 1
