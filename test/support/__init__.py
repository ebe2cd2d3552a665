import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RECORDINGS = Path(os.environ.get('KF_RECORDINGS', ROOT.parent / 'shared' / 'recordings'))


def written(folder, text, encoding='utf-8'):
    path = folder / 'robot.yaml'
    path.write_bytes(text.encode(encoding))
    return path
