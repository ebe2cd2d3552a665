"""The public recordings: where they are kept, and how `make recordings` makes them.

Tests import this module to find the recordings, so it imports only the standard library.
"""

import os
from pathlib import Path


def cache_folder() -> Path:
    """Return the folder that `make recordings` fills, which lies outside the checkout."""
    caches = Path(os.environ.get('XDG_CACHE_HOME', ''))
    # An empty or relative value would point into the working directory.
    if not caches.is_absolute():
        caches = Path.home() / '.cache'
    return caches / 'kf_localization' / 'recordings'


def folder() -> Path:
    """Return the folder to read recordings from: KF_RECORDINGS if set, and else the cache."""
    chosen = os.environ.get('KF_RECORDINGS')
    return Path(chosen) if chosen else cache_folder()
