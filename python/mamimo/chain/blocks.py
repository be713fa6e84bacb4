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
from ..phy.kernels import Stage, check_lanes
from .build import make_chain
from .kind import Settings, propagates
from .setters import with_setters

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


def stage_block(frame: Frame, antennas: int, stage: Stage, options: Section) -> StreamBlock:
    """The block around one stage. With a whole receiver's Settings, it decodes too."""
    keys = ("track_phase", "reject_interference", "iterations", "ldpc_iterations")
    steps = {key: value for key, value in options if key in keys}
    chain = make_chain(
        frame, antennas, [stage], relearn=True, propagate=propagates(options), **steps
    )
    if isinstance(options, Settings):
        return native.grid_receiver_block(chain, antennas)
    check_lanes(frame)
    make = native.estimator_block if isinstance(stage, native.Estimator) else native.detector_block
    return make(chain, antennas)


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
            return stage_block(frame, antennas, make(frame, antennas, chosen), chosen)

        for name in ("__module__", "__name__", "__qualname__", "__doc__"):
            setattr(block, name, getattr(make, name))
        block.__signature__ = signature  # type: ignore[attr-defined]
        return with_setters(block)

    return decorate
