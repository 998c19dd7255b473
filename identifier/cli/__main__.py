"""`python -m identifier.cli` is the same as `delaylab`."""

from identifier.cli.main import main

raise SystemExit(main())
