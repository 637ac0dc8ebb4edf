"""Every acceptance case but Wang's, whose long fit is shared with the other tests of that model."""

import pytest
from acceptance import WANG, misses, output_of
from folders import CASES, SHARED

FILES = sorted(set(CASES.rglob("*.json")) - {WANG})
DATA_CASES = SHARED / "cases" / "data"  # their data may not be redistributed


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_case(file):
    assert misses(file, output_of(file)) == []


@pytest.mark.skipif(not DATA_CASES.is_dir(), reason="there is no shared/cases/data beside the checkout")
@pytest.mark.parametrize("folder", ["data", "fitting"])
def test_the_cases_with_data_files(folder):
    found = {file.stem: misses(file, output_of(file)) for file in DATA_CASES.with_name(folder).glob("*.json")}
    assert found
    assert found == {name: [] for name in found}
