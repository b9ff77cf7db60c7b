"""A Sphinx extension that leaves out the live-code scripts that Jupyter Book adds.

The book does not use them. They name another host, and are added to each page twice,
which is a script error.
"""

from typing import Any


def _disconnect(app: Any) -> None:
    for listener in list(app.events.listeners["env-before-read-docs"]):
        if listener.handler.__name__ == "init_thebe_core":
            app.disconnect(listener.id)


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", _disconnect)
    return {"parallel_read_safe": True}
