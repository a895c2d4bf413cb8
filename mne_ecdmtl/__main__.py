"""``python -m mne_ecdmtl``, for when the command is not on the path."""

import sys

from .cli import main

sys.exit(main())
