"""One reader for each type of sensor."""

from kf_localization.messages.readers.base import Reader
from kf_localization.messages.readers.gps import GpsReader
from kf_localization.messages.readers.imu import ImuReader
from kf_localization.messages.readers.landmarks import LandmarkReader
from kf_localization.messages.readers.pose import PoseReader

READERS: dict[str, type[Reader]] = {
    'imu': ImuReader,
    'gps': GpsReader,
    'landmarks': LandmarkReader,
    'pose': PoseReader,
}
