"""One fit on 500 × 10,000,000 int8 genotypes that Dask generates lazily, with its peak memory."""

import time

import dask.array as da
import numpy as np

from spar_glm import SPARGLM

from .common import FAMILIES, parser, report, resident_gigabytes


def genotypes(block_info: dict) -> np.ndarray:
    """One chunk: counts of an allele whose frequency differs from column to column."""
    chunk = block_info[None]
    rng = np.random.default_rng(chunk["chunk-location"])
    n, p = chunk["chunk-shape"]
    frequency = rng.integers(13, 128, size=p, dtype=np.uint8)  # in 256ths
    return (rng.integers(256, size=(2, n, p), dtype=np.uint8) < frequency).sum(0, dtype=np.int8)


def main() -> None:
    """Run the benchmark on Dask's threads, so that one process holds all the memory used."""
    quick = parser(__doc__).parse_args().quick
    n, width, n_chunks = (50, 500, 4) if quick else (500, 50_000, 200)
    x = da.map_blocks(genotypes, chunks=((n,), (width,) * n_chunks), meta=np.empty((0, 0), np.int8))
    causal = x[:, :3].compute()
    signal = ((causal - causal.mean(axis=0)) / causal.std(axis=0)).sum(axis=1)
    y = signal + 0.5 * np.random.default_rng(0).standard_normal(n)

    start = time.perf_counter()
    x.max().compute()
    generating = time.perf_counter() - start
    results = SPARGLM.from_arrays(y, x, FAMILIES["Gaussian"]).fit(cv=None, rng=0)
    fitting = time.perf_counter() - start - generating
    print(f"{x.shape[0]} × {x.shape[1]:,} ({x.nbytes / 1e9:.1f} GB): fit took {fitting:.0f} s")
    print(f"one pass that only generates the data took {generating:.0f} s")
    report("peak resident memory in GB", resident_gigabytes(), 4)
    print(results)


if __name__ == "__main__":
    main()
