"""The reports of `check`, `run`, `calibrate` and `evaluate`. All end as the first does."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from modelspec.analysis import Verdicts
from modelspec.errors import InputError, SymfdiError
from modelspec.model import Model
from symfdi.checking.procedure import check
from symfdi.common.files import write_text
from symfdi.common.release import release
from symfdi.design.derivation import derive
from symfdi.diagnosis.result import Diagnosis
from symfdi.evaluation.result import Evaluation
from symfdi.logs.given import paths_of, source_name
from symfdi.present.html import jacobians, models
from symfdi.present.html.verdicts import part_html
from symfdi.present.reports import figures
from symfdi.present.text import check as check_text
from symfdi.present.text import derive as derive_text
from symfdi.present.text import evaluate as evaluate_text
from symfdi.present.text import run as run_text
from symfdi.present.text.conclusion import Conclusion
from symfdi.present.text.verdicts import LARGEST_MATRIX, parts
from symfdi.present.typeset import markup

if TYPE_CHECKING:
    from symfdi.calibration.result import Calibration

_MOST_PLOTTED = 12  # logs


class _Log(NamedTuple):
    name: str
    diagnosis: Diagnosis | None
    conclusion: Conclusion
    plotted: bool


def write_check(path: str | Path, model: Model, verdicts: Verdicts) -> None:
    tone, headline, points = check_text.conclusion(verdicts)
    conclusion = Conclusion(tone, headline, [*points, *verdicts.warnings])
    _write(path, "check", model, verdicts, conclusion=conclusion)


def write_run(
    path: str | Path,
    model: Model,
    observer: str | None,
    sources: Sequence[Any],
    results: Sequence[Diagnosis | InputError],
) -> None:
    """Of many logs, those with an alarm are the first to get plots."""
    found = [run_text.conclusion(result) for result in results]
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
        run_text.joint_conclusion(results),
    )
    caveats = check_text.blind_spots(verdicts)
    conclusion = Conclusion(tone, headline, [*points, *caveats])
    _write(path, "run", model, verdicts, conclusion=conclusion, logs=logs, summary=run_text.summary)


def write_calibration(path: str | Path, calibration: "Calibration", observer: str | None) -> None:
    from symfdi.present.text import calibrate as calibrate_text

    model, conclusion = calibration.model, calibrate_text.conclusion(calibration)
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
        conclusion=evaluate_text.conclusion(evaluation),
        evaluation=evaluation,
        wording=evaluate_text,
    )


def _write(path: str | Path, page: str, model: Model, verdicts: Verdicts, **content: Any) -> None:
    environment = Environment(
        loader=PackageLoader("symfdi.present.reports"),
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
            parts=parts(verdicts, with_theory=True),
            matrix_as_figure=len(verdicts.faults) > LARGEST_MATRIX,
            version=release(),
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
    return {
        "method": f"{derive_text.summary(derivation)}.",
        "matrices": matrices,
        "left_out": left_out,
    }
