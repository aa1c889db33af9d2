"""`python -m arael` is the `arael` command."""

from arael._cli import main

raise SystemExit(main())
