"""The saved file: `archive` holds plain data, `migrations` update it, and `declared` reads it."""

import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from zipfile import BadZipFile, ZipFile

from .._design import Encoder
from .._fitted import FittedModel
from .._losses import Distribution
from .._version import __version__
from . import archive
from .checks import check_columns
from .declared import kind_of_class
from .encoder import read_encoder, write_encoder
from .family import choose_distribution, read_family, write_family
from .migrations import STEPS, VERSION
from .schema import count, require, typed_as, word

_MODEL = kind_of_class(FittedModel)
_MALFORMED = ArithmeticError, AttributeError, LookupError, TypeError, ValueError
_UNREADABLE = BadZipFile, zlib.error, EOFError, OSError, RuntimeError


def write(
    path: str | os.PathLike[str], fitted: FittedModel, encoder: Encoder, distribution: Distribution
) -> None:
    """Save a fit."""
    state, family = write_encoder(encoder), write_family(distribution)
    content = {"model": _MODEL.write(fitted), "encoder": state, "family": family}
    try:
        _check_columns(_MODEL.read(content["model"]), encoder)
        read_family(family, encoder)
        head = {"format": "spar_glm", "version": VERSION, "written_by": __version__}
        archive.write(path, head | content)
    except ValueError as error:
        raise ValueError(f"load() would refuse these results ({error}). Use pickle.") from error


def read(
    path: str | os.PathLike[str], functions: Mapping[str, Any] | None, family: Any
) -> tuple[FittedModel, Encoder, Distribution]:
    """Read a fit, or say whether the file is foreign, damaged or too new."""
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        # The document is the first entry, so its name is in the first bytes, even of a cut file.
        head, first = file.read(30 + len(archive.DOCUMENT)), archive.DOCUMENT.encode()
        ours = head[:4] == b"PK\x03\x04"[: len(head)] and first.startswith(head[30:])
        with _refusing(name, ours):
            zipped = ZipFile(file)
        with zipped, _refusing(name, ours or archive.DOCUMENT in zipped.namelist()):
            reader = archive.Reader(zipped, file)
            word("spar_glm").read(reader.document["format"])
            version = count(1).read(reader.document["version"])
            document = reader.content() if version <= VERSION else None
    if document is None:
        raise ValueError(
            f"{name} has the newer format version {version}, and this spar_glm ({__version__}) "
            f"reads versions up to {VERSION}. Upgrade spar_glm."
        )
    with _refusing(name):
        for step in STEPS[version - 1 :]:
            document = step(document)
        fitted, state = _MODEL.read(document["model"]), typed_as(document["encoder"], dict)
    encoder = read_encoder(state, functions)
    with _refusing(name):
        _check_columns(fitted, encoder)
        saved = read_family(document["family"], encoder)
    return fitted, encoder, choose_distribution(saved, family)


def _check_columns(fitted: FittedModel, encoder: Encoder) -> None:
    n_outputs = len(encoder.response.outputs or [None])
    check_columns(fitted, encoder.n_exog, encoder.unpenalized.width, n_outputs)


@contextmanager
def _refusing(name: str, ours: bool = True) -> Iterator[None]:
    try:
        yield
    except (*_MALFORMED, *_UNREADABLE) as error:
        if ours:
            message = f"is cut off or damaged ({error}). Copy it again, or save it anew."
        else:
            message = "is not a saved spar_glm model. load() reads what save() wrote, not pickles."
        raise ValueError(f"{name} {message}") from error
