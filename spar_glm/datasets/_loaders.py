"""The paper's real data sets are not ours to ship, so they are read from a folder or downloaded.

The files are those of the folder ``data/`` in the authors' repository. A local copy of that
folder is ``paper/`` under the path in the environment variable ``SPAR_GLM_DATA``.
"""

import os
from pathlib import Path

import pandas as pd

from .._support import require

_BASE_URL = (
    "https://raw.githubusercontent.com/RomanParzer/SPAR_GLM_Paper_Code/"
    "636cb11716a5f2b28d69a9aaae80e75b6b9da1c0/data/"
)
_SHA256 = {
    "darwin/data.csv": "5497e2daaa8a0c5a975d5f647c1181b8a26447acd296f02765f52aead8224d82",
    "lymphoma/DLBCL": "00fa725145a02ae877eba411d243e8edd415312fed71d21649e0df2a033a3d25",
    "tribology/diff_spectra.csv": (
        "dc6635fb9bd60f792ec210575c1303ee1feec63e261a28b3669ffef73cc4f491"
    ),
    "tribology/duration.csv": "d42fda81a29e7649cbf62cd4544a5a0f04a6d2ec37e89b6c9580523b93176be6",
}


def load_ftir() -> pd.DataFrame:
    """Load infrared spectra of 34 engine oil samples that were aged in a laboratory.

    The files are read from ``$SPAR_GLM_DATA/paper/tribology/`` if that variable is set.
    Otherwise they are downloaded once and cached, which needs pooch (the extra ``datasets``).

    Returns
    -------
    DataFrame
        34 rows. ``duration``, the response, is the hours of ageing, and ``scale`` its kind,
        "large" or "small". The other 1814 columns hold the difference in absorbance between the
        aged and the fresh oil, and are named by wavenumber, from ``"3996.72"`` to ``"499.59"``.

    References
    ----------
    The data are from Pfeiffer et al. (2022), as distributed with the code of Parzer, Filzmoser
    and Vana-Gür (2024), https://github.com/RomanParzer/SPAR_GLM_Paper_Code.
    """
    duration = _read_csv(_locate("tribology/duration.csv"), index_col=0)
    spectra = _read_csv(_locate("tribology/diff_spectra.csv"), index_col=0)
    # A few wavenumbers hold only whole numbers, and would otherwise be integer columns.
    absorbance = spectra.drop(columns="scale").astype(float)
    frame = pd.concat([duration["x"].rename("duration"), spectra["scale"], absorbance], axis=1)
    return frame.reset_index(drop=True).copy()


def load_darwin() -> pd.DataFrame:
    """Load DARWIN: handwriting of 89 people with Alzheimer's disease and 85 without.

    The file is read from ``$SPAR_GLM_DATA/paper/darwin/`` if that variable is set. Otherwise it
    is downloaded once and cached, which needs pooch (the extra ``datasets``).

    Returns
    -------
    DataFrame
        174 rows: ``ID``, which is no predictor; 18 features for each of 25 tasks; and the
        response ``class``, "P" for a patient and "H" for a healthy person. The values are raw,
        with outliers that Parzer, Filzmoser and Vana-Gür (2024) imputed before fitting.

    References
    ----------
    The data are from Cilia et al. (2022), https://archive.ics.uci.edu/dataset/732/darwin, as
    distributed at https://github.com/RomanParzer/SPAR_GLM_Paper_Code.
    """
    return _read_csv(_locate("darwin/data.csv"))


def load_dlbcl() -> pd.DataFrame:
    """Load gene expression of 77 patients with one of two kinds of lymphoma.

    The file is read from ``$SPAR_GLM_DATA/paper/lymphoma/`` if that variable is set. Otherwise it
    is downloaded once and cached, which needs pooch (the extra ``datasets``).

    Returns
    -------
    DataFrame
        77 rows: 5469 genes, ``att2`` to ``att5470``, and the response ``class``, which is 0 for
        diffuse large B-cell lymphoma (58 patients) and 1 for follicular lymphoma (19).

    References
    ----------
    The data are from Shipp et al. (2002), OpenML data set 45088, as distributed at
    https://github.com/RomanParzer/SPAR_GLM_Paper_Code.
    """
    # The file is ARFF, and scipy's reader refuses its STRING attribute. Below the header it is CSV.
    path = _locate("lymphoma/DLBCL")
    lines = path.read_text(encoding="utf-8").splitlines()
    names = [line.split()[1] for line in lines if line.startswith("@ATTRIBUTE")]
    return _read_csv(path, names=names, skiprows=lines.index("@DATA") + 1)


def _read_csv(path: Path, **options: object) -> pd.DataFrame:
    # The reader may keep each column in a block of its own; copying joins them by dtype.
    return pd.read_csv(path, **options).copy()


def _locate(name: str) -> Path:
    folder = os.environ.get("SPAR_GLM_DATA")
    if not folder:
        return _download(name)
    path = Path(folder).expanduser() / "paper" / name
    if not path.is_file():
        raise FileNotFoundError(
            f"SPAR_GLM_DATA is set to {folder!r}, but {path} does not exist. Point the variable at "
            f"the folder that holds paper/{name}, or unset it to download the file."
        )
    return path


def _download(name: str) -> Path:
    """Return the cached file, fetching it first if it is absent or damaged."""
    pooch = require("pooch", "datasets")
    try:
        path = pooch.retrieve(
            _BASE_URL + name,
            known_hash=f"sha256:{_SHA256[name]}",
            fname=name.replace("/", "-"),
            path=pooch.os_cache("spar_glm"),
            downloader=pooch.HTTPDownloader(timeout=30),
        )
    except (OSError, ValueError) as error:  # pooch reports a wrong checksum as a ValueError
        raise OSError(
            f"Could not download {_BASE_URL}{name}: {error}\nTry again, or save the file as "
            f"paper/{name} in a folder and set SPAR_GLM_DATA to that folder."
        ) from error
    return Path(path)
