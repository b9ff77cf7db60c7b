"""The book's figure style, and the drawing behind every result's ``plot`` methods."""

import matplotlib as mpl
import matplotlib.pyplot as plt
from cycler import cycler

from .diagrams import diagram
from .sliders import slider

__all__ = ["diagram", "slider", "use_style"]

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#666666"


def use_style() -> None:
    """Draw all later figures in the book's style.

    Examples
    --------
    >>> import matplotlib as mpl
    >>> import hierbayes as hb
    >>> with mpl.rc_context():
    ...     hb.plots.use_style()
    ...     print(mpl.rcParams["axes.spines.top"])
    False
    """
    plt.get_backend()  # A notebook's backend applies settings of its own as it loads.
    mpl.rcParams.update(
        {
            "figure.figsize": (6.4, 3.6),
            "figure.dpi": 120,
            "figure.facecolor": "white",
            "figure.constrained_layout.use": True,
            "font.size": 10,
            "axes.titlesize": 10,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY]),
            "legend.frameon": False,
            "legend.fontsize": 9,
            "lines.markersize": 5,
        }
    )
