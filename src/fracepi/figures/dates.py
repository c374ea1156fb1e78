"""An axis of dates."""

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateFormatter, AutoDateLocator


def use_dates(panel: Axes) -> None:
    """Every tick names its year: one year in the corner is wrong for data that cross New Year."""
    locator = AutoDateLocator(minticks=4, maxticks=9)
    formatter = AutoDateFormatter(locator, defaultfmt="%Y")
    # By the unit of the ticks, in days.
    formatter.scaled = {0.5: "%H:%M\n%d %b", 1: "%d %b\n%Y", 31: "%b\n%Y"}
    panel.xaxis.set(major_locator=locator, major_formatter=formatter)
