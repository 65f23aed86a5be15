"""``python -m bayesrel``."""

from bayesrel.cli import main

raise SystemExit(main())
