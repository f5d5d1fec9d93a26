"""The figures that a sweep keeps of each run, and what a report calls them."""

from typing import NamedTuple


class FigureName(NamedTuple):
    """What a sentence calls a figure, and the figure's unit."""

    name: str
    unit: str = ""

    @property
    def heading(self) -> str:
        """The text for a column or an axis, such as "Mean current, mA"."""
        return self.name[0].upper() + self.name[1:] + f", {self.unit}" * bool(self.unit)


FIGURES = {  # in the order of the columns of results.csv
    "battery_life_h": FigureName("battery life", "h"),
    "mean_power_mw": FigureName("mean power", "mW"),
    "error_percent": FigureName("error", "%"),
    "prd_percent": FigureName("PRD", "%"),
    "lost_percent": FigureName("loss", "%"),
    "gap_percent": FigureName("time in gaps", "%"),
    "bits_per_sample": FigureName("bits per sample"),
    "connected_fraction": FigureName("connected fraction"),
    "latency_ms": FigureName("mean latency", "ms"),
    "fidelity": FigureName("fidelity"),
    "error_uv": FigureName("error", "µV"),
    "band_error_percent": FigureName("relative error", "%"),
    "front_end_noise_uv": FigureName("noise", "µV"),
    "max_latency_ms": FigureName("worst latency", "ms"),
    "mean_current_ma": FigureName("mean current", "mA"),
    "peak_current_ma": FigureName("peak current", "mA"),
    "active_h": FigureName("recording time", "h"),
}
