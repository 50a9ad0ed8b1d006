# Dagster's settings for a cluster. Copy this over STUDY/store/dagster/dagster.yaml; docs/cluster.md has the rest.
telemetry:
  enabled: false

nux:
  enabled: false

storage:
  postgres:
    postgres_url:
      env: TPM_POSTGRES_URL

run_launcher:
  module: tpm_pipeline.assets.cluster
  class: Launcher
  config:
    broker:
      env: CELERY_BROKER_URL
    backend:
      env: CELERY_RESULT_BACKEND

# A run whose worker died is tried again, and goes on from what it had stored. Bad input is not tried again.
run_retries:
  enabled: true
  max_retries: 2
  retry_on_asset_or_op_failure: false

compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

# Make this the number of workers, or more. The study's own locks are what keep runs apart.
concurrency:
  runs:
    max_concurrent_runs: 10
    tag_concurrency_limits:
      - key: tpm/refresh
        limit: 1
