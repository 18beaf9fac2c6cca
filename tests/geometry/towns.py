"""Invented towns, and sight lines through them by Shapely, a pair at a time."""

import numpy as np
import shapely
from shapely import affinity

PLOT = 40


def collection(outlines, tags):
    features = [
        {"type": "Feature", "properties": keys, "geometry": shapely.geometry.mapping(outline)}
        for outline, keys in zip(outlines, tags, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def town(n_buildings, seed=0):
    """Turned blocks, Ls, courtyards and round towers in metres, their heights, and its width."""
    rng, side = np.random.default_rng(seed), int(np.ceil(n_buildings**0.5))
    block = shapely.box(-1, -1, 1, 1)
    shapes = [block, block - shapely.box(0, 0, 1, 1), block - shapely.box(-0.5, -0.5, 0.5, 0.5)]
    shapes.append(shapely.Point(0, 0).buffer(1, quad_segs=4))
    outlines = []
    for plot in range(n_buildings):
        shape = affinity.scale(shapes[rng.integers(4)], *rng.uniform(5, 16, 2))
        middle = (np.array(divmod(plot, side)) + rng.uniform(0.3, 0.7, 2)) * PLOT
        outlines.append(affinity.translate(affinity.rotate(shape, rng.uniform(0, 90)), *middle))
    return np.array(outlines), rng.uniform(4, 35, n_buildings), side * PLOT


def outdoors(rng, count, outlines, heights, width, levels):
    """Points in and around the town, at heights from `levels`, some of them over roofs."""
    points = np.c_[rng.uniform(-0.1, 1.1, (4 * count, 2)) * width, rng.choice(levels, 4 * count)]
    near, building = shapely.STRtree(outlines).query(shapely.points(points), "dwithin", 0.5)
    return np.delete(points, near[points[near, 2] < heights[building] + 0.5], axis=0)[:count]


def keys_of(outlines, heights, sites, users):
    """A network in which every site sees the base station, which is far overhead."""

    def entries(prefix, points):
        return [{"name": f"{prefix}{i}", "position": list(xyz)} for i, xyz in enumerate(points)]

    return {
        "buildings": collection(outlines, [{"height": float(height)} for height in heights]),
        "base_station": [0, 0, 1e7],
        "sites": entries("s", sites),
        "users": entries("u", users),
    }


def is_clear(tree, heights, a, b):
    """Whether the hop is above each building at both ends of each stretch that it runs over it."""
    line = shapely.LineString([a[:2], b[:2]])
    for building in tree.query(line, "intersects"):
        ends = shapely.get_coordinates(line.intersection(tree.geometries[building]))
        shares = np.hypot(*(ends - a[:2]).T) / line.length
        if (a[2] + shares * (b[2] - a[2])).min() < heights[building]:
            return False
    return True
