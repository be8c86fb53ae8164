"""What to write for a function of another language. A name that looks alike is no guide."""

from collections.abc import Collection

from modelspec.errors import SpecError

_RENAMED = {
    "ln": "log",
    "sgn": "sign",
    "fabs": "abs",
    "fmin": "min",
    "fmax": "max",
    "minimum": "min",
    "maximum": "max",
    "clamp": "clip",
    "if": "where",
    "piecewise": "where",
    "lookup": "interp",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
FORMULAS = {
    **{f"{name}d": f"{name}(x*pi/180)" for name in ("sin", "cos", "tan")},
    **{f"a{name}d": f"a{name}(x)*180/pi" for name in ("sin", "cos", "tan")},
    "ceil": "-floor(-x)",
    "round": "floor(x + 0.5)",
    **dict.fromkeys(("pow", "power"), "x^y"),
    **dict.fromkeys(("deg2rad", "radians"), "x*pi/180"),
    **dict.fromkeys(("rad2deg", "degrees"), "x*180/pi"),
    "atan2d": "atan2(y, x)*180/pi",
    "log2": "log(x)/log(2)",
    "log1p": "log(1 + x)",
    "exp2": "2^x",
    "expm1": "exp(x) - 1",
    "cot": "cos(x)/sin(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "coth": "1/tanh(x)",
    "sech": "1/cosh(x)",
    "csch": "1/sinh(x)",
    "cbrt": "sign(x)*abs(x)^(1/3)",
    "hypot": "sqrt(x^2 + y^2)",
}
_CHOICES = {
    "sqr": "x^2 for a square, or sqrt(x) for a root",
    "log": "log(x) for the natural logarithm, or log10(x)",
    **dict.fromkeys(("der", "diff", "derivative"), "der(x), in the plant's own equations"),
    **dict.fromkeys(("rand", "randn", "random"), "rand(seconds) or randn(seconds), in a scenario"),
    "heaviside": "step(x), which is 1 at 0, or (1 + sign(x))/2, which is 1/2 there",
    **dict.fromkeys(("sat", "saturate"), "clip(x, low, high)"),
}


def unknown_function(name: str, known: Collection[str]) -> SpecError:
    plain = name.lower()
    misspelt = next((other for other in known if sorted(other) == sorted(plain)), None)
    if formula := FORMULAS.get(plain) or _CHOICES.get(plain):
        cure = f"Write {formula}."
    elif same := _RENAMED.get(plain, misspelt):
        cure = f"Did you mean '{same}'?"
    else:
        cure = f"Write it with these: {', '.join(known)}."
    return SpecError(f"there is no function '{name}'", cure)
