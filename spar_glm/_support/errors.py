"""The error that tells a refusal of the data from a mistake in the program."""


class UnfittableError(ValueError):
    """These data cannot be fitted with this family or these options.

    A comparison reports it as a failed model, and lets every other error through.
    """
