"""Flat walls. The echo from each travels as the direct sound would to the receiver's mirror image."""

from dataclasses import replace

import numpy as np

from sonoshape.acoustics.media.given import direction, point, refusal, require_plain_kernel
from sonoshape.acoustics.transfer import Transfer, mirrors
from sonoshape.arrays import Array
from sonoshape.settings import Settings, media_in

KEY = "medium.walls"


def with_walls(transfer: Transfer, settings: Settings) -> Transfer:
    require_plain_kernel(transfer, KEY)
    for number, wall in enumerate(settings.medium.walls or (), 1):
        origin, normal = point(settings, wall.point), direction(transfer, settings, KEY, wall.normal)
        _check(transfer, settings, number, origin, normal)
        transfer = with_wall(transfer, origin, normal, wall.factor)
    return transfer


def with_wall(transfer: Transfer, origin: Array, normal: Array, factor: float) -> Transfer:
    turn = mirrors(normal)
    return replace(
        transfer,
        images=np.concatenate([transfer.images, [(transfer.receivers - origin) @ turn + origin]]),
        turns=np.concatenate([transfer.turns, np.broadcast_to(turn, transfer.turns[:1].shape)]),
        factors=np.concatenate([transfer.factors, factor * transfer.factors[:1]]),
    )


def _check(transfer: Transfer, settings: Settings, number: int, origin: Array, normal: Array) -> None:
    sources, ends = transfer.rim, transfer.receivers[:, None]
    heights = (np.vstack([sources, transfer.receivers]) - origin) @ normal / transfer.domain.radius
    if heights.min() < -1e-6 and heights.max() > 1e-6:
        advice = "Check its point and its normal, or end the domain at the wall with domain.box."
        raise refusal(KEY, f"has wall {number} running through the domain and the receivers, or between them. {advice}")
    mirrored = ((points - origin) @ mirrors(normal) + origin for points in (sources, ends))
    lengths = transfer.rays(next(mirrored), next(mirrored), transfer.sound_speed)[0]
    if not np.allclose(lengths, transfer.direct(sources), 1e-6, 0):
        others = " and ".join(list(media_in(settings))[: list(media_in(settings)).index(KEY)])
        advice = "A flow must run along a wall, and a layer or a body meet it at right angles."
        raise refusal(KEY, f"cannot go with {others}, which wall {number} does not mirror into itself. {advice}")
