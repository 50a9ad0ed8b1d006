# For `dagster dev`. TPM_STUDY names the study; without it, the one that `tpm demo` makes in ./tpm-demo.
load_from:
  - python_module:
      module_name: tpm_pipeline.assets.definitions
      location_name: tpm_pipeline
