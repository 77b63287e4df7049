"""``python -m classicseg``."""

from .cli import main

raise SystemExit(main())
