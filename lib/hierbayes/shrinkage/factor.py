"""The shrinkage factor, kept from pulling an estimate past its submodel."""

from ..errors import BoundaryWarning, warn


def capped(noise: float, misfit: float, advice: str) -> tuple[float, list[str]]:
    """``noise / misfit`` up to a limit of 1, with a note and a warning at the limit."""
    if misfit > noise:
        return noise / misfit, []
    note = (
        "The data depart from the submodel no more than chance alone would make them, "
        "so they are shrunk all the way to it (B = 1). The intervals ignore the doubt "
        f"about this and may be too narrow; {advice}."
    )
    warn(note, BoundaryWarning)
    return 1.0, [note]
