"""The scenarios that come with the package."""

import shutil
from pathlib import Path

from microsim.errors import InputError
from microsim.files.staging import files_in


def shipped_folder() -> Path:
    """Inside the package when it is installed from a wheel; beside it in a checkout."""
    package = Path(__file__).parents[1]
    return (
        package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    )


def copy_shipped(folder: Path) -> list[str]:
    """Copy them into `folder`, unless that would write over a file that differs."""
    source = shipped_folder()
    names = [name for name in files_in(source) if not name.startswith("data/")]
    for name in names:
        target = folder / name
        if target.exists() and (
            target.is_dir() or target.read_bytes() != (source / name).read_bytes()
        ):
            remedy = "Nothing was copied. Name a new folder, or move that file away."
            raise InputError(f"{target} exists and differs from the shipped one", remedy)
    try:
        for name in names:
            if not (folder / name).exists():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source / name, folder / name)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        cause = f"nothing can be written in {folder} ({error.strerror})"
        raise InputError(cause, "Name a folder that you may write in.") from None
    return names
