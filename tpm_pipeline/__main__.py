from tpm_pipeline.cli import main

main()
