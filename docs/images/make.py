"""Remakes the manual's pictures: `python docs/images/make.py`."""

import re
from pathlib import Path

from matplotlib.figure import Figure

import symfdi
from symfdi.present.reports import figures

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"


def save(figure, name):
    figure.savefig(HERE / f"{name}.png", dpi=92, metadata={"Software": None})


def draw_diagnosis(diagnosis, title, name):
    figure = Figure((8.6, 4.4), layout="constrained")
    tests, status = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    diagnosis.plot(tests)
    diagnosis.plot(status, kind="status")
    tests.set_title(title, loc="left", size=11)
    for ax in (tests, status):
        ax.label_outer()
        ax.spines[["top", "right"]].set_visible(False)
    save(figure, name)


tanks = symfdi.load(EXAMPLES / "three_tank.toml")
draw_diagnosis(
    symfdi.run(tanks, symfdi.simulate(tanks, "clog13")),
    "Three tanks: the pipe between tanks 1 and 3 clogs at 100 s",
    "diagnosis",
)

tutorial = (HERE.parent / "tutorial.md").read_text(encoding="utf-8")
rough = symfdi.loads(re.search(r"(?s)```toml\n(.*?)```", tutorial)[1])
calibration = symfdi.calibrate(
    rough, EXAMPLES / "logs" / "heater_healthy.csv", fit=["UA", "C_element", "C_water"]
)
with figures.house_style():
    save(figures.fitted(calibration, "measured"), "tutorial_fit")
draw_diagnosis(
    symfdi.run(calibration.model, EXAMPLES / "logs" / "heater_service.csv"),
    "The heater: heat transfer drops by a fifth at 1200 s",
    "tutorial_diagnosis",
)
