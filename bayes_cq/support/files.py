"""Write files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayes_cq.support.errors import FileError
from bayes_cq.support.signals import held_signals


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The real location of ``path``, if a file can go there."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise FileError(f"Cannot write {path}: it is a folder or a device. Give a file's name.")
    return target


def make_folder(path: str | os.PathLike[str]) -> Path:
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {path}: {error.strerror}.") from None
    return folder


def write_files(contents: Mapping[Any, bytes]) -> None:
    """Write them all, or leave every earlier file as it was.

    The bytes are ready beforehand, so that only a power cut or SIGKILL, within the moment that the
    writing takes, can leave a part behind.
    """
    staged: dict[Path, Path] = {}
    with held_signals():
        try:
            for path, content in contents.items():
                target = check_writable(path)
                staged[target] = temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
                with temporary.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                if target.exists():
                    shutil.copymode(target, temporary)
            for path, temporary in staged.items():
                temporary.replace(path)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            raise FileError(f"Cannot write {path}: {reason}.") from error
        finally:
            for temporary in staged.values():
                temporary.unlink(missing_ok=True)
