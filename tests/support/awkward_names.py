"""A plant whose every text would break a page or a plot that took it for markup."""

from modelspec.reading import loads

MARKUP = '<script>alert("x")</script> & $\\frac{a$ {{ 7*7 }}'
SPEC = f"""
name = '{MARKUP}'
description = '{MARKUP}'
sample_time = 0.5
[parameters]
theta_max = {{ value = 0.5, unit = '{MARKUP}', description = "bell \\u0007 \\u202e" }}
[inputs]
_u = {{ nominal = 1, range = [0, 2] }}
[states]
"水位" = {{ initial = 2, range = [0, 4], unit = '$^$' }}
[faults]
_leak = {{ range = [0, 1], description = '{MARKUP}' }}
"漂移" = {{ sensor = "_y", range = [0, 1] }}
[definitions]
script = "theta_max*水位"
[dynamics]
"水位" = "_u - script - _leak"
[outputs]
_y = {{ equation = "水位", noise = 0.01, unit = '$\\frac{{$ <b>' }}
"温度" = {{ equation = "2*水位", noise = 0.01 }}
[observers.'<i>$x^$']
[scenarios.healthy]
duration = 60
[scenarios._leak]
extends = "healthy"
faults = {{ _leak = "0.5*step(t - 30)" }}
"""


def awkward():
    return loads(SPEC, "<b>spec.toml")
