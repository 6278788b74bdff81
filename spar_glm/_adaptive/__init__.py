"""The adaptive fit: `views` lists the candidates, and `method` fits and blends them."""

from .details import Blend
