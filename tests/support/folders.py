"""Where the tests find the checkout's files."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TESTS = ROOT / "tests"
CASES = TESTS / "cases"
SHARED = ROOT.parent / "shared"  # files that may not be redistributed: tests that read them skip without them
