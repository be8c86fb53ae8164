"""What `load` returns."""

from modelspec import model


class Model(model.Model):
    """A plant, which a notebook shows as its equations."""

    def _repr_html_(self) -> str:
        from symfdi.present.html.models import model_html

        return model_html(self)

    def _repr_latex_(self) -> str:
        from symfdi.present.html.models import model_latex

        return model_latex(self)
