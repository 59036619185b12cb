#!/usr/bin/env python3
"""The `imc` command, from a checkout."""

from imc_pipeline.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
