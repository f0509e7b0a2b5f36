"""`python -m cbf_safety_filter` is the `cbf` command."""

from .cli.main import main

raise SystemExit(main())
