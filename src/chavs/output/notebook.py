"""The Result that programs get, which can show itself in a notebook."""

from . import result


class Result(result.Result):
    __doc__ = result.Result.__doc__

    def _repr_html_(self) -> str:
        from .glance import glance  # Matplotlib is slow to import

        return glance(self)
