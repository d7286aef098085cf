"""How a record finds its form in a notebook."""

from pkgutil import resolve_name


def notebook_html(renderer: str, thing: object) -> str:
    """`thing` as HTML, by that function of `reports/notebook.py`.

    A notebook asks the object itself, though drawing belongs to `reports`. This is the one call from left to
    right. It is looked up only when a notebook asks, and no result depends on it.
    """
    return resolve_name(f"qbdlab.reports.notebook:{renderer}")(thing)
