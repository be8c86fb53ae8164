"""All that lays a result out for people: text, typeset mathematics, plots and reports."""
