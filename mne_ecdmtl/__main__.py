"""``python -m mne_ecdmtl``, for when the command is not on the path."""

import sys

from .cli._main import main

sys.exit(main())
