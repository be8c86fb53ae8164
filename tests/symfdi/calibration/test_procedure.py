import json

import numpy as np
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

import symfdi
from modelspec.reading import with_parameters
from symfdi.calibration.stretches import Stretch, at_most
from symfdi.calibration.unknowns import FittedParameter
from symfdi.cli import app
from tests.support.diagnosing import example
from tests.support.lag import LAG, lag_log
from tests.support.without_equations import WITHOUT_EQUATIONS


def test_the_command_fits_within_its_errors_and_keeps_the_comments(tmp_path):
    spec, log, out = (tmp_path / name for name in ("lag.toml", "log.csv", "tuned.toml"))
    spec.write_text(LAG)
    np.savetxt(
        log,
        np.transpose(list(lag_log(1000).values())),
        delimiter=",",
        header="time,u,y",
        comments="",
    )
    arguments = ["calibrate", spec, log, "--out", out, "--fit", "gain,tau,idle", "--json"]
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 0, done.output
    found = json.loads(done.stdout)
    for name, truth in (("gain", 2), ("tau", 1)):
        fitted = found["parameters"][name]
        assert abs(fitted["value"] - truth) < 3 * fitted["standard_error"] < 0.02
    assert found["parameters"]["idle"] == {
        "guess": 1,
        "value": 1,
        "standard_error": None,
        "determined": False,
    }
    assert "cannot determine idle" in done.stderr
    assert found["output_noise"]["y"] == pytest.approx(0.02, rel=0.1)
    for comment in ("# A lag.", "# a guess", "# at rest", "# the only sensor"):
        assert comment in out.read_text()
    assert symfdi.load(out).outputs[0].noise == found["output_noise"]["y"]


def test_parameters_that_only_act_together_are_not_determined():
    model = symfdi.loads(LAG.replace("gain*u", "idle*gain*u"))
    fitted = symfdi.calibrate(model, lag_log(500), fit="gain, idle, tau").parameters
    assert [parameter.determined for parameter in fitted.values()] == [False, False, True]


def test_a_long_log_gives_the_requested_rate_on_coloured_noise():
    model = with_parameters(symfdi.loads(LAG), {"gain": 2, "tau": 1})
    result = symfdi.calibrate(model, lag_log(150_000, colour=0.8), false_alarm_rate=2e-3)
    assert not result.warnings
    fresh = lag_log(200_000, seed=1, colour=0.8)
    alarms = symfdi.build(result.model, backend="auto").run(fresh["u"], fresh["y"]).codes > 0
    assert 1e-3 < (alarms[1:] & ~alarms[:-1]).sum() / (~alarms).sum() < 2.6e-3


def test_an_integrating_plant_with_an_unknown_load_is_fitted_as_a_filter():
    truth = example("dc_motor")
    rough = with_parameters(truth, {"R": 2.4, "L": 0.002, "K": 0.1})
    result = symfdi.calibrate(rough, symfdi.simulate(truth, "healthy"), fit="R,L,K")
    fitted = [parameter.value for parameter in result.parameters.values()]
    assert fitted == pytest.approx([1.2, 0.004, 0.05], rel=0.02)
    events = symfdi.run(result.model, symfdi.simulate(truth, "winding", seed=1)).to_dict()["events"]
    assert events[1]["time"] > 0.5
    assert events[-1]["candidates"] == ["winding"]


@pytest.mark.parametrize(
    "signals",
    [
        "",
        "[states.x1]\ninitial = 0 # kept\n[outputs.y1]\nunit = 'V' # kept",
        "[outputs]\ny1.unit = 'V' # kept\n[observers]\nmain = { latch = true } # kept",
    ],
)
def test_every_way_of_writing_a_signal_takes_the_noise(signals):
    text = f'name = "m"\nsample_time = 0.1\n[linear]\nA = [[-1]]\nB = [[2]]\nC = [[1]]\n{signals}'
    log = dict(zip(("time", "u1", "y1"), lag_log(300).values(), strict=True))
    tuned = symfdi.calibrate(symfdi.loads(text), log).model
    assert tuned.outputs[0].noise == pytest.approx(0.02, rel=0.15)
    assert tuned.source.text.count("# kept") == signals.count("# kept")
    assert "detection" in tuned.observer().options["spread"]


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (25, {}, "25 usable samples"),
        (100, {"fit": "gian"}, "Did you mean 'gain'"),
        (100, {"fit": "twice"}, "no parameter 'twice'"),
        (100, {"false_alarm_rate": 0.5}, "out of range"),
    ],
)
def test_bad_input_is_named(samples, options, message):
    with pytest.raises(symfdi.InputError, match=message):
        symfdi.calibrate(symfdi.loads(LAG), lag_log(samples), **options)


def test_jumps_of_an_input_in_an_output_do_not_inflate_the_process_noise():
    log = lag_log(1000)
    spec = LAG.replace("gain = 4", "gain = 2").replace("0.5", "1").replace('"x" #', '"x + 9*u" #')
    found = symfdi.calibrate(symfdi.loads(spec), log | {"y": log["y"] + 9 * log["u"]}).model
    assert found.outputs[0].noise == pytest.approx(0.02, rel=0.1)
    assert found.states[0].noise < 0.003


def test_a_sensor_that_a_disturbance_uses_up_keeps_its_noise():
    model = symfdi.loads("""
        name = "motor"
        sample_time = 0.001
        inputs = ["V"]
        disturbances = ["load"]
        dynamics = { i = "400*(V - 1.2*i - 0.05*w)", w = "250*i - 5000*load" }
        outputs = { i = { noise = 0.02 }, w = { noise = 0.5 } }
        scenarios.healthy = { inputs.V = "12*sin(20*t)", disturbances.load = "0.1*step(t - 0.1)" }
        """)
    found = symfdi.calibrate(model, symfdi.simulate(model, "healthy")).model
    assert [output.noise for output in found.outputs] == pytest.approx([0.02, 0.5], rel=0.3)


@pytest.mark.parametrize(
    "plant",
    [
        'states = ["x"]\noutputs = ["x"]\n[dynamics]\nx = "-x"',
        '[dynamics]\nθ = "-θ"\n[outputs]\nθ = "θ"',
        '[linear]\nA = [[-1]]\nC = [[1]]\n[outputs]\nextra = "2*x1" # spare',
    ],
    ids=["lists of names", "bare Greek keys", "unnamed rows"],
)
def test_the_calibrated_spec_has_the_same_signals_in_the_same_order(plant):
    model = symfdi.loads(f'name = "p"\nsample_time = 1\n{plant}\n')
    noise = 0.1 * 10.0 ** np.arange(len(model.outputs))
    log = np.random.default_rng(0).normal(0, noise, (200, len(noise)))
    outputs = symfdi.calibrate(model, log).model.outputs
    assert [y.name for y in outputs] == [y.name for y in model.outputs]
    assert [y.noise for y in outputs] == pytest.approx(noise, rel=0.4)


def test_a_spec_without_equations_gets_its_sensor_noise():
    log = {"u": np.zeros(400), "y": np.random.default_rng(0).normal(1, 0.05, 400)}
    result = symfdi.calibrate(symfdi.loads(WITHOUT_EQUATIONS), log)
    assert result.model.outputs[0].noise == pytest.approx(0.05, rel=0.2)
    assert "Process noise" not in result.text()


def test_a_value_is_written_with_the_digits_that_the_logs_tell():
    assert FittedParameter(1, 0.99999871234, 1e-7).written == 0.99999871
    assert FittedParameter(1, 0.12345678, np.inf).written == 0.123457


def test_a_long_stretch_among_many_scraps_is_fitted():
    parts = [
        Stretch(np.zeros((n, 0)), np.zeros((n, 1)), np.arange(n)) for n in (20, 5000, *[20] * 40)
    ]
    assert sorted(map(len, at_most(20_000, parts))) == [20] * 9 + [5000]


def test_a_parameter_that_others_define_follows_them_and_is_not_fitted():
    model = symfdi.loads(
        'name = "p"\nsample_time = 1\ninputs = ["u"]\n[parameters]\ntau = 8\nrate = "1/tau"\n'
        '[dynamics]\nx = "rate*(u - x)"\n[outputs]\ny = "x"\n'
    )
    u, pole = np.repeat([0.0, 1, -1, 2], 50), np.exp(-1 / 5)
    y = lfilter([0, 1 - pole], [1, -pole], u) + np.random.default_rng(0).normal(0, 0.01, 200)
    fitted = symfdi.calibrate(model, {"u": u, "y": y}, fit="tau").parameters["tau"]
    assert fitted.value == pytest.approx(5, rel=0.02)
    with pytest.raises(symfdi.InputError, match="It is defined by other names"):
        symfdi.calibrate(model, {"u": u, "y": y}, fit="rate")
