import sys
import tempfile
from pathlib import Path

from tests.benchmarks import archive, conversion, review, suggestions, surveys, towns, villages

BENCHMARKS = {
    "arrays": conversion.arrays,
    "frames": conversion.frames,
    "convert": conversion.convert,
    "identical": conversion.identical,
    "polar": surveys.polar,
    "districts": surveys.districts,
    "traverses": surveys.traverses,
    "networks": surveys.networks,
    "villages": villages.villages,
    "suggestions": suggestions.suggestions,
    "towns": towns.towns,
    "parcels": archive.parcels,
    "archive": archive.archive,
    "review": review.review,
}

if __name__ == "__main__":  # some cases start this module again in a new process
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"== {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for line in BENCHMARKS[name](Path(folder)):
                print(line, flush=True)
