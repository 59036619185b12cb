"""`python -m imc_pipeline` is the `imc` command."""

from imc_pipeline.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
