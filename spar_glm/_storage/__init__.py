"""The saved file: `archive` holds plain data, `migrations` update it, and a `Schema` reads it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal
from zipfile import ZipFile

from .. import _fitted
from .._adaptive import Blend
from .._design import Encoder
from .._fitted import Bounds, Conformal, Ensemble, FittedModel, KernelPart, KernelTerm, SpectralPart
from .._losses import Distribution
from .._panel import Panel
from .._spar import Paper
from .._support import Positive
from .._version import __version__
from . import archive
from .checks import CHECKS, check_columns
from .encoder import encoder_schema, functions_in
from .family import read_family, write_family
from .migrations import STEPS, VERSION
from .older import BoundsWithTerms, CrossConformal, LaggedKernelTerm
from .schema import RefusedError, Schema

_TAGGED: dict[Any, dict[str, type]] = {
    _fitted.Details: {"paper": Paper, "blend": Blend, "panel": Panel},
    _fitted.Part: {"linear": Ensemble, "kernel": KernelPart, "spectral": SpectralPart},
    Ensemble | KernelPart: {"linear": Ensemble, "kernel": KernelPart},
    Bounds: {"plain": Bounds, "with terms": BoundsWithTerms},
    KernelTerm: {"plain": KernelTerm, "lagged": LaggedKernelTerm},
    Conformal: {"plain": Conformal, "cross": CrossConformal},
}
_MODEL = Schema(CHECKS, _TAGGED)


def write(
    path: str | os.PathLike[str], fitted: FittedModel, encoder: Encoder, distribution: Distribution
) -> None:
    """Save a fit, unless `read` would refuse it."""
    document = {
        "format": "spar_glm",
        "version": VERSION,
        "written_by": __version__,
        "model": _MODEL.write(FittedModel, fitted),
        "encoder": encoder_schema({}).write(Encoder, encoder),
        "family": write_family(distribution),
    }
    with refusing("This fit cannot be saved, since load() would refuse it ({}). Use pickle."):
        _parts(document, functions_in(encoder), distribution.family)
    archive.write(path, document)


def read(
    path: str | os.PathLike[str], functions: Mapping[str, Any] | None, family: Any
) -> tuple[FittedModel, Encoder, Distribution]:
    """Read a fit, or say whether the file is foreign, damaged or too new."""
    if not isinstance(functions, Mapping | None):
        raise TypeError("functions must be a dict from names in the formula to functions.")
    name = repr(os.fspath(path))
    damaged = name + " is cut off or damaged ({}). Copy it again, or save it anew."
    foreign = name + " is not a saved spar_glm model. load() reads what save() wrote, not pickles."
    with open(path, "rb") as file:
        # The document is the first entry, so its name is in the first bytes, even of a cut file.
        head, first = file.read(30 + len(archive.DOCUMENT)), archive.DOCUMENT.encode()
        ours = head[:4] == b"PK\x03\x04"[: len(head)] and first.startswith(head[30:])
        with refusing(damaged if ours else foreign):
            zipped = ZipFile(file)
        ours |= archive.DOCUMENT in zipped.namelist()
        with zipped, refusing(damaged if ours else foreign):
            reader = archive.Reader(zipped, file)
            _MODEL.read(Literal["spar_glm"], reader.document["format"])
            if (version := _MODEL.read(Positive, reader.document["version"])) > VERSION:
                raise RefusedError(
                    f"{name} has the newer format version {version}, and this spar_glm "
                    f"({__version__}) reads versions up to {VERSION}. Upgrade spar_glm."
                )
            document = reader.content()
            for step in STEPS[version - 1 :]:
                document = step(document)
            return _parts(document, functions or {}, family)


def _parts(document: Any, functions: Any, family: Any) -> tuple[FittedModel, Encoder, Distribution]:
    fitted = _MODEL.read(FittedModel, document["model"])
    encoder = encoder_schema(functions).read(Encoder, document["encoder"])
    n_outputs = len(encoder.response.outputs or [None])
    check_columns(fitted, encoder.n_exog, encoder.unpenalized.width, n_outputs)
    return fitted, encoder, read_family(document["family"], encoder, family)


@contextmanager
def refusing(message: str) -> Iterator[None]:
    """Turn whatever wrong data cause into a ValueError. The cause replaces ({}) in `message`."""
    try:
        yield
    except RefusedError:
        raise
    except Exception as error:
        raise ValueError(message.replace("({})", f"({error})")) from error
