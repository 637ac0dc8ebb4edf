"""The shipped models. An example is one `.sjn` file, or a folder with its models, used files and data."""

import re
from pathlib import Path

FOLDER = Path(__file__).parent


def shipped() -> dict[str, Path]:
    """Each model's main file, by the name that runs it.

    In a folder, the first model that compares strategies takes the folder's name, and the others are `folder/model`.
    A file that another one uses is a part, and is not listed.
    """
    models = {}
    for path in sorted(FOLDER.iterdir()):
        if path.suffix == ".sjn":
            models[path.stem] = path
        elif texts := {file: file.read_text(encoding="utf-8") for file in sorted(path.glob("*.sjn"))}:
            used = {name for text in texts.values() for name in re.findall(r'^use "(.*?)"', text, re.MULTILINE)}
            files = [file for file in texts if file.name not in used]
            main = next((file for file in files if re.search("^compare ", texts[file], re.MULTILINE)), files[0])
            models |= {path.name: main} | {f"{path.name}/{file.stem}": file for file in files if file != main}
    return models


def find_shipped(name: str) -> Path | None:
    """The shipped model that a name stands for, unless the user has a file of that name, or a copy of its folder."""
    path = shipped().get(name)
    if path is None or Path(name).is_file():
        return None
    folder = example_folder(path)
    return None if folder and any(Path(folder.name).glob("*.sjn")) else path


def example_folder(model: Path) -> Path | None:
    """The folder of which a shipped model is a part, if it is not a file by itself."""
    return None if model.parent == FOLDER else model.parent
