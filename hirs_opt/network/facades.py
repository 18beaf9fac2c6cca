"""Candidate sites along the walls of buildings, facing out."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from hirs_opt.errors import InputError
from hirs_opt.geometry.buildings import Buildings, edges
from hirs_opt.geometry.geography import Frame
from hirs_opt.geometry.walls import spans
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.entries import Site
from hirs_opt.network.reading import read_candidate

MAX_CANDIDATES = 50_000

_STRAIGHT = 0.05
"""Metres by which a wall may bend and still count as one."""
_STAND_OFF = 0.2
"""Metres from the wall to the site."""
_SHARED = 1.0
"""A wall with a building within this many metres is shared: outlines rarely meet exactly."""


def candidates(
    buildings: Buildings, keys: Mapping[str, Any], frame: Frame, crs: str | None
) -> list[Site]:
    """The sites that a network's `candidates` ask for."""
    spacing, height, model = keys["spacing"], keys["height"], read_candidate(keys)
    points, normals, polygons = buildings.remember(
        (spacing, height), lambda: _places(buildings, spacing, height)
    )
    ground, facings = frame.from_metres(points, crs).tolist(), (normals.round(9) + 0.0).tolist()
    sites, counts = [], Counter[int]()
    features = buildings.footprints.features[polygons].tolist()
    for xy, facing, feature in zip(ground, facings, features, strict=True):
        counts[feature] += 1
        name = f"{model.name} {feature}-{counts[feature]}"
        sites.append(replace(model, name=name, position=(*xy, height), facing=(*facing, 0.0)))
    return sites


def _places(buildings: Buildings, spacing: float, height: float) -> tuple[Floats, Floats, Points]:
    """Each site's place on the ground, its wall's outward normal, and its polygon."""
    tall = np.flatnonzero(buildings.heights >= height)
    if not len(tall):
        raise InputError(
            f"no wall is as high as {height:g} m: the highest is {buildings.heights.max():g} m. "
            "Lower the height."
        )
    starts, ends, owner = edges(shapely.simplify(buildings.outlines[tall], _STRAIGHT))
    along = ends - starts
    lengths = np.hypot(*along.T)
    counts = _counts(lengths / spacing, owner)
    _limit(counts.sum(), 10 * MAX_CANDIDATES)
    k, wall = spans(np.zeros_like(counts), counts)
    on_wall = starts[wall] + along[wall] * ((k + 0.5) / counts[wall])[:, None]
    normals = along[wall][:, ::-1] * (-1, 1) / lengths[wall, None]
    points = on_wall + _STAND_OFF * normals

    free = np.zeros(len(points), dtype=bool)
    free[np.unique(points.round(2), axis=0, return_index=True)[1]] = True  # Outlines drawn twice.
    probes = shapely.linestrings(np.stack([points, on_wall + _SHARED * normals], axis=1))
    free[buildings.tree.query(probes, "intersects")[0]] = False
    _limit(free.sum(), MAX_CANDIDATES)
    if not free.any():
        raise InputError(f"no free wall is long enough for a spacing of {spacing:g} m. Lower it.")
    return points[free], normals[free], tall[owner[wall[free]]]


def _counts(shares: Floats, polygon: Points) -> Points:
    """The sites on each wall, from its length in spacings. A building's short walls pool theirs."""
    half = 0.5 + 1e-6  # So that a tie falls the same way in every coordinate system.
    own = np.floor(shares + half)
    short = np.where(own > 0, 0, shares)
    after = np.cumsum(short)
    after -= (after - short)[np.searchsorted(polygon, polygon)]
    return (own + np.floor(after + half) - np.floor(after - short + half)).astype(np.int64)


def _limit(count: int, most: int) -> None:
    if count > most:
        raise InputError(
            f"the walls hold about {count:,} sites, and the limit is {MAX_CANDIDATES:,}. "
            "Widen the spacing, or cut out your area."
        )
