"""Import and run a TreeAge file, beside Li's model. Run it as `python benchmarks/treeage.py FILE.trex`."""

import sys
import tempfile
from pathlib import Path

from measure import SOJOURN, compare, report


def main(file):
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "imported.sjn")
        direct, imported, rerun, li = compare(
            [*SOJOURN, "run", file],
            [*SOJOURN, "import", file, "-o", source, "--force"],
            [*SOJOURN, "run", source],
            [*SOJOURN, "run", "li2020_screening"],
        )
    met = [
        report("Running the .trex, which imports it in memory", direct.seconds, li.seconds, "s", 5),
        report("Importing it, with its guesses tested", imported.seconds, li.seconds, "s", 5),
        report("Importing it, then running the source", imported.seconds + rerun.seconds, li.seconds, "s", 5),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
