import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RECORDINGS = Path(os.environ.get('KF_RECORDINGS', ROOT.parent / 'shared' / 'recordings'))
