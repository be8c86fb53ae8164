"""The reports of `check`, `run`, `calibrate` and `evaluate`. All end as the first does."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

import symfdi
from modelspec.analysis import Verdicts
from modelspec.analysis.report import LARGEST_MATRIX, parts
from modelspec.display import markup, models
from modelspec.display.verdicts import part_html
from modelspec.errors import InputError, SymfdiError
from modelspec.model import Model
from symfdi.checking import check
from symfdi.derivation import derive
from symfdi.evaluation import wording
from symfdi.evaluation.result import Evaluation
from symfdi.files import write_text
from symfdi.logs.given import paths_of, source_name
from symfdi.replay.diagnosis import Diagnosis
from symfdi.reports import conclusions, figures, jacobians

if TYPE_CHECKING:
    from symfdi.calibration.result import Calibration

_MOST_PLOTTED = 12  # logs


class _Log(NamedTuple):
    name: str
    diagnosis: Diagnosis | None
    conclusion: conclusions.Conclusion
    plotted: bool


def write_check(path: str | Path, model: Model, verdicts: Verdicts) -> None:
    _write(path, "check", model, verdicts, conclusion=conclusions.of_check(verdicts))


def write_run(
    path: str | Path,
    model: Model,
    observer: str | None,
    sources: Sequence[Any],
    results: Sequence[Diagnosis | InputError],
) -> None:
    """Of many logs, those with an alarm are the first to get plots."""
    found = [conclusions.of_log(result) for result in results]
    diagnoses = [result if isinstance(result, Diagnosis) else None for result in results]
    by_urgency = sorted(
        (index for index, diagnosis in enumerate(diagnoses) if diagnosis),
        key=lambda index: ("bad", "doubtful", "good").index(found[index].tone),
    )
    logs = [
        _Log(
            source_name(source) if paths_of([source]) or len(sources) == 1 else f"log {index + 1}",
            diagnoses[index],
            found[index],
            index in by_urgency[:_MOST_PLOTTED],
        )
        for index, source in enumerate(sources)
    ]
    verdicts, (tone, headline, points) = (
        check(model, observer, with_noise=False),
        conclusions.of_logs(results),
    )
    caveats = conclusions.blind_spots(verdicts)
    conclusion = conclusions.Conclusion(tone, headline, [*points, *caveats])
    _write(path, "run", model, verdicts, conclusion=conclusion, logs=logs)


def write_calibration(path: str | Path, calibration: "Calibration", observer: str | None) -> None:
    model, conclusion = calibration.model, conclusions.of_calibration(calibration)
    _write(
        path,
        "calibrate",
        model,
        check(model, observer, with_noise=False),
        conclusion=conclusion,
        found=calibration,
    )


def write_evaluation(path: str | Path, evaluation: Evaluation) -> None:
    model, first = evaluation.model, next(iter(evaluation.observers))
    _write(
        path,
        "evaluate",
        model,
        check(model, first, with_noise=False),
        conclusion=conclusions.of_evaluation(evaluation),
        evaluation=evaluation,
        wording=wording,
        of_observer=conclusions.of_observer,
    )


def _write(path: str | Path, page: str, model: Model, verdicts: Verdicts, **content: Any) -> None:
    environment = Environment(
        loader=PackageLoader("symfdi.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        figures=figures, models=models, part_html=part_html, shared_style=markup.STYLE
    )
    with figures.house_style():
        html = environment.get_template(f"{page}.html").render(
            model=model,
            spec=Path(model.source.path).name,
            verdicts=verdicts,
            parts=parts(verdicts),
            matrix_as_figure=len(verdicts.faults) > LARGEST_MATRIX,
            version=symfdi.__version__,
            **_derived(model),
            **content,
        )
    write_text(path, markup.printable(html))


def _derived(model: Model) -> dict[str, Any]:
    """A plant that cannot be discretised still has verdicts to report."""
    try:
        derivation = derive(model)
    except SymfdiError as error:
        return {"method": f"The Jacobians are not shown: {error}", "matrices": [], "left_out": 0}
    matrices, left_out = jacobians.typeset(derivation)
    return {"method": f"{derivation.summary()}.", "matrices": matrices, "left_out": left_out}
