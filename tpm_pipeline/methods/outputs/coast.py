"""A coarse outline of New Zealand, for a map's background. It joins capes and bays, and may be 10 km out."""

import numpy as np

# Degrees south and degrees east, clockwise round each island.
# fmt: off
_NORTH_ISLAND = [
    (34.42, 172.68), (34.40, 173.02), (34.75, 173.13), (34.89, 173.28),  # Cape Reinga, North Cape
    (34.79, 173.40), (34.98, 173.48), (35.00, 173.90), (35.25, 174.10),  # Cape Karikari, Bay of Islands
    (35.17, 174.33), (35.60, 174.54), (35.86, 174.59), (35.95, 174.48),  # Cape Brett, Bream Head
    (36.28, 174.82), (36.60, 174.74), (36.83, 174.83), (36.94, 175.19),  # Cape Rodney, Auckland
    (37.20, 175.35), (37.15, 175.53), (36.80, 175.45), (36.47, 175.35),  # Firth of Thames, Cape Colville
    (36.72, 175.80), (37.20, 175.89), (37.45, 175.99), (37.63, 176.18),  # Mercury Bay, Mount Maunganui
    (37.75, 176.47), (37.94, 177.00), (37.99, 177.28), (37.74, 177.68),  # Whakatāne, Ōpōtiki
    (37.54, 177.99), (37.56, 178.31), (37.69, 178.55), (38.10, 178.36),  # Cape Runaway, East Cape
    (38.53, 178.29), (38.70, 178.06), (38.76, 177.96), (39.07, 177.90),  # Poverty Bay
    (39.12, 178.00), (39.27, 177.87), (39.06, 177.78), (39.07, 177.40),  # Māhia, Wairoa
    (39.20, 177.04), (39.40, 176.88), (39.62, 176.95), (39.64, 177.09),  # Napier, Cape Kidnappers
    (40.17, 176.83), (40.49, 176.62), (40.90, 176.23), (41.25, 175.93),  # Cape Turnagain, Castlepoint
    (41.61, 175.29), (41.40, 175.15), (41.44, 174.92), (41.34, 174.82),  # Cape Palliser, Wellington
    (41.36, 174.70), (41.28, 174.61), (41.08, 174.85), (40.88, 174.98),  # Cape Terawhiti, Kāpiti coast
    (40.47, 175.21), (40.15, 175.19), (39.95, 174.98), (39.85, 174.65),  # Foxton, Whanganui
    (39.60, 174.27), (39.53, 173.95), (39.40, 173.79), (39.28, 173.75),  # Hāwera, Cape Egmont
    (39.15, 173.84), (39.04, 174.05), (38.98, 174.38), (38.70, 174.61),  # New Plymouth, Mōkau
    (38.39, 174.64), (38.10, 174.69), (37.80, 174.82), (37.38, 174.70),  # Kāwhia, Raglan, Port Waikato
    (37.05, 174.52), (36.83, 174.42), (36.40, 174.13), (35.95, 173.70),  # Manukau and Kaipara heads
    (35.53, 173.36), (35.18, 173.06), (35.10, 173.17), (34.80, 172.98),  # Hokianga, Ninety Mile Beach
    (34.48, 172.64),  # Cape Maria van Diemen
]
_SOUTH_ISLAND = [
    (40.50, 172.69), (40.55, 173.02), (40.57, 172.71), (40.80, 172.80),  # Cape Farewell, Golden Bay
    (40.78, 173.00), (41.10, 173.02), (41.32, 173.18), (41.05, 173.60),  # Separation Point, Nelson
    (40.70, 173.92), (40.97, 174.05), (40.99, 174.31), (41.10, 174.39),  # Marlborough Sounds
    (41.45, 174.04), (41.73, 174.28), (42.00, 174.02), (42.42, 173.71),  # Cloudy Bay, Cape Campbell, Kaikōura
    (42.55, 173.51), (42.90, 173.30), (43.15, 172.79), (43.53, 172.75),  # Pegasus Bay
    (43.66, 173.07), (43.80, 173.12), (43.90, 172.95), (43.83, 172.68),  # Banks Peninsula
    (43.90, 172.20), (44.18, 171.52), (44.39, 171.26), (44.70, 171.17),  # Rakaia and Rangitata mouths, Timaru
    (44.94, 171.15), (45.11, 170.98), (45.47, 170.83), (45.72, 170.61),  # Waitaki mouth, Ōamaru
    (45.78, 170.73), (45.88, 170.73), (45.95, 170.33), (46.20, 170.08),  # Otago Peninsula
    (46.45, 169.82), (46.62, 169.35), (46.68, 169.00), (46.58, 168.75),  # Nugget Point, Slope Point
    (46.62, 168.35), (46.37, 168.15), (46.37, 167.80), (46.16, 167.52),  # Bluff, Te Waewae Bay
    (46.26, 167.20), (46.16, 166.61), (45.91, 166.43), (45.60, 166.60),  # Puysegur Point, West Cape
    (45.25, 166.86), (44.90, 167.35), (44.57, 167.79), (44.26, 168.06),  # Doubtful and Milford sounds
    (44.01, 168.37), (43.97, 168.65), (43.83, 169.03), (43.59, 169.59),  # Cascade Point, Haast
    (43.22, 170.16), (42.90, 170.73), (42.71, 170.96), (42.44, 171.19),  # Ōkārito, Hokitika, Greymouth
    (42.11, 171.33), (41.75, 171.46), (41.71, 171.72), (41.52, 171.94),  # Cape Foulwind
    (41.25, 172.09), (40.90, 172.10), (40.77, 172.22),  # Karamea, Kahurangi Point
]
_STEWART_ISLAND = [
    (46.68, 167.87), (46.87, 168.13), (47.00, 168.22), (47.11, 168.17), (47.18, 167.85),
    (47.29, 167.54), (47.22, 167.46), (47.05, 167.67), (46.92, 167.77), (46.72, 167.71),
]
# fmt: on

# NZTM2000 is a transverse Mercator projection of the GRS80 ellipsoid.
_EQUATORIAL_RADIUS_M = 6_378_137
_FLATTENING = 1 / 298.257222101
_CENTRAL_MERIDIAN = 173
_SCALE = 0.9996
_FALSE_ORIGIN_M = np.array([1_600_000, 10_000_000])

# A grid is New Zealand's if this share of its sites is on land, or no further out than the outline's error.
_SHARE_ON_LAND = 0.95
_OUTLINE_ERROR_M = 10_000


def to_nztm(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Rows of easting and northing, by Krüger's series to its second order, which is good to centimetres."""
    n = _FLATTENING / (2 - _FLATTENING)
    eccentricity = 2 * np.sqrt(n) / (1 + n)
    sine = np.sin(np.radians(latitude))
    from_meridian = np.radians(longitude - _CENTRAL_MERIDIAN)
    conformal = np.sinh(np.arctanh(sine) - eccentricity * np.arctanh(eccentricity * sine))
    north = np.arctan2(conformal, np.cos(from_meridian))
    east = np.arctanh(np.sin(from_meridian) / np.hypot(1, conformal))
    on_sphere = north + 1j * east
    on_plane = (
        on_sphere + (n / 2 - 2 * n**2 / 3) * np.sin(2 * on_sphere) + 13 * n**2 / 48 * np.sin(4 * on_sphere)
    )
    radius = _SCALE * _EQUATORIAL_RADIUS_M / (1 + n) * (1 + n**2 / 4)
    return _FALSE_ORIGIN_M + radius * np.column_stack([on_plane.imag, on_plane.real])


def outlines() -> dict[str, np.ndarray]:
    """Each island's corners, as rows of easting and northing."""
    islands = {"North": _NORTH_ISLAND, "South": _SOUTH_ISLAND, "Stewart": _STEWART_ISLAND}
    corners = {name: np.array(degrees) for name, degrees in islands.items()}
    return {name: to_nztm(-degrees[:, 0], degrees[:, 1]) for name, degrees in corners.items()}


def _on_or_near(points: np.ndarray, outline: np.ndarray) -> np.ndarray:
    # As complex numbers, with a row for each point and a column for each stretch of coast.
    start = (outline @ [1, 1j])[None, :] - (points @ [1, 1j])[:, None]
    end = np.roll(start, -1, axis=1)
    # Seen from inside an island, its coast goes a full turn; from outside, none.
    inside = np.abs(np.angle(end * start.conj()).sum(axis=1)) > np.pi
    nearest_part = np.clip((-start / (end - start)).real, 0, 1)
    distance = np.abs(start + nearest_part * (end - start)).min(axis=1)
    return inside | (distance <= _OUTLINE_ERROR_M)


def on_land(points: np.ndarray) -> np.ndarray:
    """Whether each row of easting and northing is on an island, as nearly as the outline can tell."""
    return np.any([_on_or_near(points, outline) for outline in outlines().values()], axis=0)


def fits(points: np.ndarray) -> bool:
    """Whether sites at these coordinates belong on the outline. A synthetic or foreign grid's do not."""
    return len(points) > 0 and bool(on_land(points).mean() >= _SHARE_ON_LAND)
