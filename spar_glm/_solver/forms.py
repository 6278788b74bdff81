"""Which form of linear algebra a ridge fit takes, by a rough estimate of its time."""

from typing import Literal

from .._matrix import MANY_ROWS

Form = Literal["gram", "design", "iterative"]

# What one fit takes, and the nanoseconds for each operation of dense linear algebra.
_FACTORISATIONS, _PRODUCTS, _OPERATION = 4, 80, 0.03


def cheapest_form(n_rows: int, n_columns: int, product_cost: float, n_fits: int = 4) -> Form:
    """`product_cost` is the nanoseconds of one product with the columns.

    Small problems are always solved exactly, so that their container makes no difference.
    """
    small, large = sorted((n_rows, n_columns))
    wide = n_columns >= n_rows
    operations = small**2 * large * (1 if wide else _FACTORISATIONS * n_fits)
    operations += _FACTORISATIONS * n_fits * small**3 // 2
    if n_rows >= MANY_ROWS and n_fits * _PRODUCTS * product_cost < _OPERATION * operations:
        return "iterative"
    return "gram" if wide else "design"
