"""`python -m kf_localization` is `kfloc`."""

import sys

from kf_localization.tools.cli import main

sys.exit(main())
