"""The saved file: a zip archive of one JSON document and the arrays that it refers to.

docs/storage.md describes the format. The fields of the classes in `_TYPES` are part of it: a
change to them needs a new `VERSION`, and a migration in `read`.
"""

import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from statsmodels.genmod.families import Family

from .._core.draws import Draw
from .._core.ensemble import Choice, Ensemble
from .._core.scaling import Scaling
from .._design import Encoder
from .._tuning.conformal import Conformal
from .._tuning.grid import Grid
from .._tuning.record import Blend, Origin, Record
from .._version import __version__
from .family_state import family_from_state, family_to_state

FORMAT = "spar_glm"
VERSION = 1
_DOCUMENT = "spar_glm.json"
_TYPES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Record, Origin, Ensemble, Scaling, Choice, Grid, Blend, Conformal, Draw)
}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def write(path: str | os.PathLike[str], record: Record, encoder: Encoder, family: Family) -> None:
    """Write beside `path`, then move into place."""
    arrays: list[np.ndarray] = []
    content = {"record": record, "encoder": encoder.to_state(), "family": family_to_state(family)}
    document = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    document |= {name: _pack(part, arrays) for name, part in content.items()}
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}.")
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(f"{os.fspath(path)!r} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {os.fspath(path)!r}: its folder does not exist.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
                for number, array in enumerate(arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as entry:
                        np.lib.format.write_array(entry, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(
    path: str | os.PathLike[str], functions: Mapping[str, Any] | None, family: Family | None
) -> tuple[Record, Encoder, Family]:
    """Read a file, or say whether it is foreign, damaged or too new."""
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        # The document is the first entry, so its name is in the first bytes, even of a cut file.
        head = file.read(30 + len(_DOCUMENT))
        begun = head[:4] == b"PK\x03\x04"[: len(head)] and _DOCUMENT.encode().startswith(head[30:])
        try:
            with zipfile.ZipFile(file) as archive:
                begun |= _DOCUMENT in archive.namelist()
                document = json.loads(archive.read(_DOCUMENT))
                if document["format"] != FORMAT or document["version"] < 1:
                    raise ValueError("unknown format")
                if document["version"] <= VERSION:
                    record, encoder_state, family_state = (
                        _unpack(document[part], archive) for part in ("record", "encoder", "family")
                    )
                    _check_shapes(record)
        except _DAMAGE as error:
            if begun:
                raise ValueError(
                    f"{name} is cut off or damaged ({error}). Copy it again, or save it anew."
                ) from error
            raise ValueError(
                f"{name} is not a saved spar_glm model. load() reads only what save() wrote, and "
                "no pickles."
            ) from None
    if document["version"] > VERSION:
        raise ValueError(
            f"{name} has the newer format version {document['version']}, and this spar_glm "
            f"({__version__}) reads versions up to {VERSION}. Upgrade spar_glm."
        )
    encoder = Encoder.from_state(encoder_state, functions)
    return record, encoder, family_from_state(family_state, family)


def _pack(value: Any, arrays: list[np.ndarray]) -> Any:
    """JSON for `value`. Anything but a list or a plain scalar is ``{its type: its content}``."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if sparse.issparse(value):
        return {"csr": _pack([value.data, value.indices, value.indptr, *value.shape], arrays)}
    if isinstance(value, list | tuple):
        return [_pack(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": {key: _pack(item, arrays) for key, item in value.items()}}
    if (kind := type(value).__name__) in _TYPES:
        return {kind: {f.name: _pack(getattr(value, f.name), arrays) for f in fields(value)}}
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    return value


def _unpack(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_unpack(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "float":
        return float(content)
    if kind == "array":
        # Reading the whole entry first checks its CRC before numpy trusts its header.
        return np.lib.format.read_array(io.BytesIO(archive.read(content)), allow_pickle=False)
    if kind == "csr":
        data, indices, indptr, *shape = _unpack(content, archive)
        matrix = sparse.csr_array((data, indices, indptr), shape=tuple(shape))
        matrix.check_format(full_check=True)  # scipy's loops trust the indices
        return matrix
    items = {key: _unpack(item, archive) for key, item in content.items()}
    return items if kind == "dict" else _TYPES[kind](**items)


def _check_shapes(record: Record) -> None:
    for ensemble in (record.ensemble, *(record.conformal.predictors if record.conformal else ())):
        sizes = len(ensemble), len(ensemble.index), len(ensemble.base_scaling.table) + 1
        found = ensemble.coef.shape[0], len(ensemble.scaling.table), ensemble.base.shape[1]
        if sizes != found or ensemble.coef.shape[1] != len(ensemble.index):
            raise ValueError("its arrays do not fit together")
