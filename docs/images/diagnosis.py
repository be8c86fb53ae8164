"""Remakes diagnosis.png: `python docs/images/diagnosis.py`."""

from pathlib import Path

from matplotlib.figure import Figure

import symfdi

HERE = Path(__file__).parent

model = symfdi.load(HERE.parents[1] / "examples" / "three_tank.toml")
diagnosis = symfdi.run(model, symfdi.simulate(model, "clog13"))

figure = Figure((8.6, 4.4), layout="constrained")
levels, status = figure.subplots(2, sharex=True, height_ratios=(2, 1))
diagnosis.plot(levels)
diagnosis.plot(status, kind="status")
levels.set_title("Three tanks: the pipe between tanks 1 and 3 clogs at 100 s", loc="left", size=11)
for ax in (levels, status):
    ax.label_outer()
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(HERE / "diagnosis.png", dpi=92, metadata={"Software": None})
