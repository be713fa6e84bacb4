"""Makes the function that gives a receiver's block, from the model of its options.

The model is the one place that names an option, its type, its range and its default. Its fields
become the function's arguments after `frame` and `antennas`, for `help()` and for type checkers
alike. A field with `kw_only=False` can also be given by position.
"""

from __future__ import annotations

from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Any, ParamSpec, Protocol, TypeVar, cast

from ..base.schema import Section, check
from ..frame import Frame
from ..frame.description import FrameSource
from ..native import native
from ..phy.blocks import StreamBlock, frame_for
from ..phy.kernels import Stage
from .kind import Settings
from .phase.stages import TrackingOptions, tracked
from .rejection.plan import rejection_plan

Fields = ParamSpec("Fields")
Options = TypeVar("Options", bound=Section)


class BlockFunction(Protocol[Fields]):
    def __call__(
        self, frame: FrameSource, antennas: int, *args: Fields.args, **options: Fields.kwargs
    ) -> StreamBlock: ...


def _signature(model: type[Section]) -> Signature:
    either, named = Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY
    given = [Parameter("frame", either), Parameter("antennas", either)]
    for name, field in model.model_fields.items():
        kind = either if field.kw_only is False else named
        given.append(Parameter(name, kind, default=field.default))
    return Signature(sorted(given, key=lambda parameter: parameter.kind))


def block_with(
    options: Callable[Fields, Options], what: str
) -> Callable[[Callable[[Frame, int, Options], Stage]], BlockFunction[Fields]]:
    """Decorates a function that makes the block's kernel. `what` names the block in errors."""
    model = cast("type[Options]", options)
    signature = _signature(model)

    def decorate(make: Callable[[Frame, int, Options], Stage]) -> BlockFunction[Fields]:
        def block(*args: Any, **keywords: Any) -> StreamBlock:
            keys = dict(signature.bind(*args, **keywords).arguments)
            frame, antennas = keys.pop("frame"), keys.pop("antennas")
            chosen = check(model, keys, what)
            frame = frame_for(frame, antennas)
            stage = make(frame, antennas, chosen)
            if isinstance(chosen, TrackingOptions) and chosen.track_phase:
                stage = tracked(frame, stage)
            if isinstance(chosen, Settings) and chosen.reject_interference:
                stage = native.Relearning(stage, rejection_plan(frame, antennas))
            return native.make_block(stage, antennas)

        for name in ("__module__", "__name__", "__qualname__", "__doc__"):
            setattr(block, name, getattr(make, name))
        block.__signature__ = signature  # type: ignore[attr-defined]
        return block

    return decorate
