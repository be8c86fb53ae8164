import io
import warnings
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import symfdi
from symfdi.diagnosis.result import Event
from symfdi.diagnosis.trace import Recorder
from symfdi.present.plots.diagnosis import plot_diagnosis
from symfdi.present.plots.signals import thinned
from tests.support.awkward_names import awkward
from tests.support.linear_models import linear_model


@pytest.fixture(scope="module")
def results():
    model = awkward()
    simulation = symfdi.simulate(model, "_leak")
    return {
        "simulate": simulation,
        "run": symfdi.run(model, simulation),
        "check": symfdi.check(model),
        "evaluate": symfdi.evaluate(model, runs=6, workers=1),
    }


def new_axes():
    return Figure((6, 2), dpi=80).subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("result", "kinds"),
    [
        ("simulate", "outputs inputs states disturbances faults"),
        ("run", "levels status residuals measurements"),
        ("check", "poles isolability"),
        ("evaluate", "outcomes confusion delays false_alarms"),
    ],
)
def test_awkward_names_draw_with_no_warning_and_no_global_change(results, result, kinds):
    before = dict(mpl.rcParams.copy())
    for kind in kinds.split():
        ax = new_axes()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert results[result].plot(ax, kind=kind) is ax
            ax.figure.savefig(io.BytesIO(), format="raw")
        assert ax.has_data() or ax.texts
    assert dict(mpl.rcParams.copy()) == before


def test_legends_keep_underscores_dollars_and_letters_that_the_font_lacks(results):
    ax = results["simulate"].plot(new_axes())
    assert legend(ax) == [r"_y (\$\frac{\$ <b>)", r"\u6e29\u5ea6"]
    assert np.array_equal(ax.lines[0].get_ydata(), results["simulate"].outputs[:, 0])


def test_the_isolability_matrix_has_a_row_for_the_fault_to_see():
    verdicts = symfdi.check(
        linear_model([[-1, 0], [0, -2]], [[1, 0], [0, 1]], F=[[1, 0, 2], [0, 1, 0]])
    )
    faults = {**verdicts.faults, "f3": replace(verdicts.faults["f3"], undecided_from=("f1",))}
    ax = replace(verdicts, faults=faults).plot(new_axes(), kind="isolability")
    assert legend(ax) == ["isolable", "not", "undecided"]
    assert ax.collections[0].get_array().tolist() == [[3, 0, 1], [0, 3, 0], [2, 0, 3]]


def test_a_wrong_kind_or_signal_names_the_right_one(results):
    with pytest.raises(symfdi.InputError, match="Did you mean 'levels'"):
        results["run"].plot(kind="level")
    with pytest.raises(symfdi.InputError, match="Did you mean 'detection'"):
        results["run"].plot(signals=["detecton"])


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_true_samples_and_every_isolated_peak(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=random.integers(50_000, 60_000))
    values[random.integers(len(values), size=500)] = np.nan
    values[20_100:20_900] = np.nan
    peaks = np.arange(0, len(values), 1000)
    values[peaks] = 50 * random.choice([-1, 1], len(peaks))
    times, kept = thinned(np.arange(len(values)), values, 600)
    assert len(kept) <= 1202
    assert np.array_equal(kept, values[times], equal_nan=True)
    assert set(peaks) <= set(times)
    assert np.isnan(kept[(times > 20_100) & (times < 20_900)]).any()  # the gap stays a gap


def test_one_alarmed_sample_in_a_million_is_seen(results):
    rows, at = 1_000_000, 654_321
    levels = np.full((rows, 1), 0.1)
    levels[at] = 77
    recorder = Recorder(dict.fromkeys(("measurements", "residuals", "levels"), ("only",)))
    recorder.add(np.arange(rows, dtype=float), levels, levels, levels)
    events = Event(0, "healthy", ()), Event(at, "unknown", ()), Event(at + 1, "healthy", ())
    counts = dict.fromkeys(results["run"].counts, 0) | {"healthy": rows - 1, "unknown": 1}
    diagnosis = replace(results["run"], trace=recorder.trace(), events=events, counts=counts)

    times, drawn = plot_diagnosis(diagnosis, new_axes(), "levels", buckets=600).lines[0].get_data()
    assert len(drawn) <= 1202
    assert drawn.max() == 77
    assert abs(times[drawn.argmax()] - at) < rows / 1000

    ax = diagnosis.plot(new_axes(), kind="status")
    ax.figure.savefig(pixels := io.BytesIO(), format="raw")
    image = np.frombuffer(pixels.getvalue(), np.uint8).reshape(160, 480, 4)
    x, y = ax.transData.transform((at, 1)).round().astype(int)
    assert image[160 - y, x - 2 : x + 3, 1].min() < 200
    assert image[160 - y, x - 20 : x - 5, :3].min() == 255


@pytest.mark.parametrize("discrete", [False, True])
def test_the_map_has_the_poles_and_zeros_of_the_transfer_function(discrete):
    # (s - 3) / ((s + 1) (s + 2))
    model = linear_model([[0, 1], [-2, -3]], [[-3, 1]], E=[[0], [1]], discrete=discrete)
    ax = symfdi.check(model).plot(new_axes())
    drawn = {line.get_label(): sorted(line.get_xdata()) for line in ax.lines}
    assert drawn["poles"] == pytest.approx([-2, -1])
    assert drawn["zeros of the disturbances"] == pytest.approx([3])
    assert ax.get_xlim()[0] < -2 < 3 < ax.get_xlim()[1]
    assert any(isinstance(patch, mpl.patches.Circle) for patch in ax.patches) == discrete
