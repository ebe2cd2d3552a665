"""One module for each public data set, whose `ENTRIES` are the recordings made from it."""

from benchmarks.recordings.converters import (
    comma,
    cra,
    frobomind,
    labyrinth,
    mrclam,
    nclt,
    norlab,
    plaza,
    smartloc,
    victoria_park,
    woods,
    wvu,
)

CATALOGUE = {
    entry.name: entry
    for entry in (
        *nclt.ENTRIES,
        *smartloc.ENTRIES,
        *comma.ENTRIES,
        *cra.ENTRIES,
        *wvu.ENTRIES,
        *victoria_park.ENTRIES,
        *frobomind.ENTRIES,
        *norlab.ENTRIES,
        *labyrinth.ENTRIES,
        *mrclam.ENTRIES,
        *woods.ENTRIES,
        *plaza.ENTRIES,
    )
}
"""Every recording that can be fetched, by name."""
