"""The errors that callers may want to tell from a mistake in the program."""


class UnfittableError(ValueError):
    """These data cannot be fitted with this family or these options.

    A comparison reports it as a failed model, and lets every other error through.
    """


class NotAvailableError(AttributeError, ValueError):
    """Raised for what another kind of fit has, but not this one. ``hasattr`` says False."""
