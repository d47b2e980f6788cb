"""The tables of a run, which are also the SQL views and the lists of `--json`."""

from schemas.table import BYTES, COUNT, COUNTS, FLAG, NUMBER, PAIRS, TEXT, TEXTS, Table

_DISTRICT = {"district": (TEXT, "The district within which point numbers are unique.")}
_ORIGIN = {
    "file": (TEXT, "The source file, relative to the archive."),
    "line": (COUNT, "The line in that file, or the row of a worksheet."),
}
_SECTION = {"section": (TEXT, "The section (Flur) within the district. It may be empty.")}
_MESSAGES = {"messages": (TEXT, "The row's texts as JSON, each a code with its parameters.")}
_FLAGGED_BY = {
    "flagged_by": (TEXTS, "The failed checks that flag it, up to 12; joins to `checks`.")
}
_TRAVERSE_ID = {"traverse_id": (TEXT, "Tells traverses apart, since books may repeat a name.")}
_PARCEL_ID = {"parcel_id": (TEXT, "Tells parcels apart, since files may repeat a number.")}

# A new column goes to the end of its table, where it shifts none that users take by position.
RUNS = Table(
    "runs",
    "run",
    {
        "run_id": (TEXT, "A hash of the run's inputs and of the run before."),
        "number": (COUNT, "1 for the first run of a store."),
        "started": (TEXT, "UTC, in ISO 8601."),
        "finished": (TEXT, "UTC, in ISO 8601."),
        "target": (TEXT, "The system of the dataset."),
        "settings_sha256": (TEXT, "The hash of the settings."),
        "software": (PAIRS, "The versions of Festpunkt and its libraries."),
        "verdict": (TEXT, "`passed`, `incomplete` (something is unconfirmed) or `findings`."),
    },
)

SOURCES = Table(
    "sources",
    "input file",
    {
        "file": _ORIGIN["file"],
        "sha256": (TEXT, "The hash of its bytes. Null for a file that is not data."),
        "format": (TEXT, "The format that was recognised."),
        "content": (TEXT, "Such as `coordinate list`, `field book` or `not data`."),
        **_DISTRICT,
        "system": (TEXT, "The system that it was read in."),
        "detected": (TEXTS, "What was taken from evidence, from settings, or assumed."),
        "lines": (COUNT, "All its lines; for XML and layers, its objects."),
        "record_lines": (COUNT, "Lines that went into a record."),
        "rejected_lines": (COUNT, "Lines that could not be read."),
        "other_lines": (COUNT, "Lines of no content: headings, blanks, comments, excluded lines."),
        "detected_codes": (TEXTS, "The code of each entry of `detected`."),
    },
)

POINTS = Table(
    "points",
    "point from a source",
    {
        **_DISTRICT,
        "point": (TEXT, "The point's name, as text."),
        "easting": (NUMBER, "Metres in the target system. Null for a point with only a height."),
        "northing": (NUMBER, "Metres in the target system."),
        "height": (NUMBER, "Metres, in the source's height system. Heights are not converted."),
        "accuracy_m": (NUMBER, "The rms position error, as far as it is stated or was added."),
        "status": (TEXT, "`ok`, `unchecked`, or `flagged` if it rests on a failed check."),
        "method": (TEXT, "How it was found, such as `listed`, `traverse` or `adjusted`."),
        "code": (TEXT, "The source's point code."),
        "source_system": (TEXT, "The system that it was listed or computed in."),
        "source_easting": (NUMBER, "Metres east in that system; degrees if it is geographic."),
        "source_northing": (NUMBER, "Metres north in that system; degrees if it is geographic."),
        "original_easting": (TEXT, "The coordinate as it was written."),
        "original_northing": (TEXT, "The coordinate as it was written."),
        "attributes": (PAIRS, "The list's other columns, by heading."),
        "conversion": (TEXT, "Joins to `steps`."),
        "outside_control": (FLAG, "Whether it lies outside the hull of the identical points."),
        "sheet": (TEXT, "Its 2 km sheet of the 1:5000 map, by the south-west corner in km."),
        "sigma_easting_m": (NUMBER, "The standard deviation from an adjustment."),
        "sigma_northing_m": (NUMBER, "The standard deviation from an adjustment."),
        "sigma_height_m": (NUMBER, "The standard deviation from an adjustment."),
        "mean_point_error_m": (NUMBER, "Helmert's mean point error."),
        "ellipse_major_m": (NUMBER, "The semi-axis of the standard ellipse (39%)."),
        "ellipse_minor_m": (NUMBER, "The semi-axis of the standard ellipse."),
        "ellipse_bearing_gon": (NUMBER, "The bearing of the major axis, in the grid of `easting`."),
        "search_major_m": (NUMBER, "The semi-axis of the ellipse to dig in, at `confidence`."),
        "search_minor_m": (NUMBER, "The semi-axis of the ellipse to dig in."),
        "depends_on": (TEXTS, "The points that it was computed from."),
        "check_ids": (TEXTS, "The checks on it; joins to `checks`."),
        **_ORIGIN,
        **_SECTION,
        **_FLAGGED_BY,
        "date": (TEXT, "The year or day of its source, where that has a `date`."),
    },
)
CURRENT_POINTS = Table(
    "current_points",
    "point, with the best of its entries in `points`. It has all columns of that, and these",
    {
        "accuracy_class": (
            TEXT,
            "ALKIS Genauigkeitsstufe. Null where nothing says how good it is.",
        ),
        "trust_class": (TEXT, "ALKIS Vertrauenswürdigkeit."),
        "entries": (COUNT, "How many entries give it a position."),
        "reason": (TEXT, "`only`, `best checked`, `newest`, `most accurate` or `first listed`."),
    },
)

OBSERVATIONS = Table(
    "observations",
    "sight, as written and as reduced",
    {
        **_DISTRICT,
        "station": (TEXT, "The station, or the start of a measured line."),
        "target": (TEXT, "The point sighted."),
        "backsight": (TEXT, "The point from which `angle_gon` counts."),
        "line_end": (TEXT, "The end of a measured line."),
        "setup": (TEXT, "The set-up's name, or the line on which it starts."),
        "set": (TEXT, "The set of directions (Satz)."),
        "traverse": (TEXT, "The traverse that the book names."),
        "code": (TEXT, "The target's code."),
        "direction_gon": (NUMBER, "The circle reading."),
        "angle_gon": (NUMBER, "Clockwise from the backsight."),
        "bearing_gon": (NUMBER, "The bearing as read, counted from north."),
        "zenith_gon": (NUMBER, "The zenith angle as read."),
        "distance_m": (NUMBER, "The horizontal distance as read."),
        "slope_distance_m": (NUMBER, "The slope distance as read."),
        "height_difference_m": (NUMBER, "Target minus station, as read or levelled."),
        "level_length_m": (NUMBER, "The length of a levelled section."),
        "instrument_height_m": (NUMBER, "Above the station."),
        "target_height_m": (NUMBER, "Above the target."),
        "along_m": (NUMBER, "Along a measured line."),
        "offset_m": (NUMBER, "To the right of a measured line."),
        "stored_easting": (NUMBER, "The instrument's own result."),
        "stored_northing": (NUMBER, "The instrument's own result."),
        "stored_height": (NUMBER, "The instrument's own result."),
        "face": (COUNT, "1 or 2."),
        "mean_direction_gon": (NUMBER, "The mean over faces and sets."),
        "direction_spread_gon": (NUMBER, "The largest difference between the sets."),
        "mean_zenith_gon": (NUMBER, "The mean over faces and sets."),
        "tape_correction_m": (NUMBER, "Calibration and temperature."),
        "slope_correction_m": (NUMBER, "Slope to horizontal, with curvature and refraction."),
        "eccentricity_correction_m": (NUMBER, "From an eccentric reflector to the point."),
        "horizontal_distance_m": (NUMBER, "This reading after those three."),
        "mean_distance_m": (NUMBER, "The mean of all readings, forward and back."),
        "height_correction_m": (NUMBER, "Down to the ellipsoid."),
        "projection_correction_m": (NUMBER, "From the ellipsoid to the plane."),
        "grid_distance_m": (NUMBER, "The mean after both."),
        "arc_to_chord_gon": (NUMBER, "Added to a direction."),
        "north_correction_gon": (NUMBER, "Declination minus convergence, added to a bearing."),
        "reduced_height_difference_m": (NUMBER, "From mark to mark."),
        "direction_residual_gon": (NUMBER, "From the final coordinates, minus observed."),
        "distance_residual_m": (NUMBER, "From the final coordinates, minus observed."),
        "original": (TEXT, "The line as it was written."),
        **_ORIGIN,
        **_SECTION,
    },
)

RESIDUALS = Table(
    "residuals",
    "observation of an adjustment",
    {
        **_DISTRICT,
        "kind": (TEXT, "Such as `direction` or `slope_distance`."),
        "station": (TEXT, "The station."),
        "target": (TEXT, "The target."),
        "backsight": (TEXT, "The backsight of an angle, or the end of a measured line."),
        "unit": (TEXT, "`m`, `gon` or `ppm`, for the values that follow."),
        "observed": (NUMBER, "The value that entered the adjustment."),
        "sigma": (NUMBER, "Its a priori standard deviation."),
        "residual": (NUMBER, "Adjusted minus observed."),
        "redundancy_number": (
            NUMBER,
            "The share of an error in it that shows in its residual: EV.",
        ),
        "normalised_residual": (NUMBER, "Baarda's w, with `estimated_sigma`: NV."),
        "detectable_blunder": (NUMBER, "The smallest blunder that is found four times in five."),
        "status": (TEXT, "`used`, `blunder` (left out) or `undetermined`."),
        **_ORIGIN,
        **_SECTION,
        "condition": (TEXT, "The geometric condition that it belongs to, such as `right-angle`."),
        "estimated_sigma": (NUMBER, "The deviation that weighted it; `sigma` unless `robust`."),
        "estimated_blunder": (NUMBER, "GF: the correction that would make it fit the others."),
        "point_effect_m": (NUMBER, "EP: how far it moves its ends against each other, or would."),
    },
)

CHECKS = Table(
    "checks",
    "check",
    {
        "check_id": (TEXT, "A hash of what was checked."),
        **_DISTRICT,
        "kind": (TEXT, "Such as `angular_closure`; docs/checks.md lists all."),
        "subject": (TEXT, "The traverse, side, point, parcel or file."),
        "value": (NUMBER, "A misclosure is should minus is."),
        "limit": (NUMBER, "The largest size that passes. Null if the rule has none."),
        "unit": (TEXT, "Of value and limit."),
        "rule": (TEXT, "The rule that gave the limit."),
        "rule_source": (TEXT, "Where the limit comes from."),
        "rule_confirmed": (FLAG, "Whether the limit is confirmed in that source."),
        "status": (TEXT, "`pass`, `fail` or `unchecked`. Filter on this, not on the numbers."),
        "suspect": (TEXT, "A station (`17`) or a side (`17 > 18`)."),
        "suggestion": (TEXT, "The likely cause."),
        "accepted": (TEXT, "The decision that accepts it; joins to `decisions`."),
        **_ORIGIN,
        "lines": (COUNTS, "All the lines of that file that the check rests on."),
        **_SECTION,
        "traverse_id": (TEXT, "For a traverse's closure; joins to `traverses`."),
        "suggestion_code": (TEXT, "The code of `suggestion`. Filter on this, not on the words."),
        **_MESSAGES,
    },
    worded=("subject", "rule_source", "suggestion"),
)

SUSPECTED = Table(
    "suspected",
    "written value that a failed check suspects",
    {
        "check_id": (TEXT, "Joins to `checks`."),
        **_ORIGIN,
        "was": (TEXT, "The value as it is written in that line."),
        "now": (TEXT, "What a typical slip would have made it from. Null if none fits."),
        "is_rival": (FLAG, "Whether it is only one of several causes that fit."),
    },
)

REJECTED = Table(
    "rejected",
    "unusable row or file",
    {
        **_ORIGIN,
        "text": (TEXT, "The row as it was written."),
        "reason": (TEXT, "What is wrong, and what to do."),
        "reason_code": (TEXT, "The code of `reason`. Filter on this, not on the words."),
        **_MESSAGES,
    },
    worded=("reason",),
)

UNCHECKED = Table(
    "unchecked",
    "position or height that is unchecked",
    {
        **_DISTRICT,
        **_SECTION,
        "point": (TEXT, "The point."),
        "reason": (TEXT, "The readings behind it in which a slip would fail no check."),
        "file": (TEXT, "The file of the first of them."),
        "line": (COUNT, "Its line."),
        "would_check": (
            COUNT,
            "About how many points a second, independent fix of it would check.",
        ),
        "reason_code": (TEXT, "The code of `reason`."),
        **_MESSAGES,
    },
    worded=("reason",),
)

TRAVERSES = Table(
    "traverses",
    "station of a traverse, as on the computation form",
    {
        **_DISTRICT,
        "traverse": (TEXT, "Its name, which is the `subject` of its checks."),
        "kind": (TEXT, "Such as `connected`, `ring` or `open`."),
        "sequence": (COUNT, "0 at the start."),
        "point": (TEXT, "The station."),
        "angle_gon": (NUMBER, "The reduced angle; at an end, the one from or to grid north."),
        "angle_correction_gon": (NUMBER, "Its share of the angular misclosure."),
        "bearing_gon": (NUMBER, "Of the side to the next station."),
        "distance_m": (NUMBER, "That side, reduced to the plane."),
        "delta_easting_m": (NUMBER, "That side's part."),
        "delta_northing_m": (NUMBER, "That side's part."),
        "easting_correction_m": (NUMBER, "Its share of the linear misclosure."),
        "northing_correction_m": (NUMBER, "Its share of the linear misclosure."),
        "source_easting": (NUMBER, "The station, in the system of the computation."),
        "source_northing": (NUMBER, "The station, in the system of the computation."),
        **_ORIGIN,
        **_SECTION,
        **_TRAVERSE_ID,
        "backsight": (TEXT, "The station before; at the start, the first sight that oriented it."),
        "foresight": (TEXT, "The next station; at the end, the first sight that oriented it."),
        "read_angle_gon": (
            NUMBER,
            "Clockwise from backsight to foresight, as read. With a compass, the side's bearing.",
        ),
        "angle_reduction_gon": (NUMBER, "Added to that: arc to chord, and a compass's north."),
        "angle_unit": (TEXT, "The unit of a typed book, such as `dms`. The columns stay in gon."),
        "against_the_book": (FLAG, "Whether it was computed from the book's last station."),
    },
)

DETERMINATIONS = Table(
    "determinations",
    "single cut or polar fix of a point that has several",
    {
        **_DISTRICT,
        "point": (TEXT, "The new point."),
        "method": (TEXT, "Such as `intersection`."),
        "known_points": (TEXTS, "The points that this fix uses."),
        "source_easting": (NUMBER, "In the system of the computation."),
        "source_northing": (NUMBER, "In the system of the computation."),
        "deviation_m": (NUMBER, "From the final position."),
        **_ORIGIN,
        **_SECTION,
    },
)

STEPS = Table(
    "steps",
    "step of a conversion",
    {
        "conversion": (TEXT, "The conversion's name."),
        "sequence": (COUNT, "The order of the steps."),
        "kind": (TEXT, "`source`, `datum`, `target`, `fit`, `distribution` or `path`."),
        "name": (TEXT, "The system, operation or method."),
        "parameters": (TEXT, "Its definition, or the figures on which it was chosen."),
        "sha256": (TEXT, "The hash of a grid."),
        "accuracy_m": (NUMBER, "What the step is good to."),
        "source": (TEXT, "Where the definition comes from."),
        "confirmed": (FLAG, "Whether it is confirmed there."),
        "warning": (TEXT, "What a reviewer must know about it."),
        "warning_code": (TEXT, "The code of `warning`."),
        **_MESSAGES,
    },
    worded=("name", "parameters", "source", "warning"),
)

IDENTICAL_POINTS = Table(
    "identical_points",
    "point that is known in both systems",
    {
        "conversion": (TEXT, "Joins to `steps`."),
        **_DISTRICT,
        "point": (TEXT, "The point."),
        "easting": (NUMBER, "Its official coordinate."),
        "northing": (NUMBER, "Its official coordinate."),
        "formula_easting": (NUMBER, "Its coordinate before the fit."),
        "formula_northing": (NUMBER, "Its coordinate before the fit."),
        "residual_easting_m": (NUMBER, "Official minus fitted, before the distribution."),
        "residual_northing_m": (NUMBER, "Official minus fitted, before the distribution."),
        "used": (FLAG, "False if it was found wrong and left out."),
        **_ORIGIN,
        **_SECTION,
    },
)

PARCELS = Table(
    "parcels",
    "parcel",
    {
        **_DISTRICT,
        "parcel": (TEXT, "Its number, such as `12/3`."),
        "identifier": (TEXT, "The ALKIS key (Flurstückskennzeichen)."),
        "geometry": (BYTES, "WKB in the target system, with arcs as chords within 0.5 mm."),
        "area_m2": (NUMBER, "From coordinates, arcs exact, reduced to the ellipsoid."),
        "grid_area_m2": (NUMBER, "The same in the target's plane."),
        "source_area_m2": (NUMBER, "On the source's ellipsoid, before the conversion."),
        "official_area_m2": (NUMBER, "The registered area."),
        "yield_index": (NUMBER, "The sum over its valued parts (Ertragsmesszahl)."),
        "status": (TEXT, "`ok`, `unchecked` or `flagged`."),
        "boundary_points": (TEXTS, "As the register lists them."),
        **_ORIGIN,
        **_SECTION,
        **_PARCEL_ID,
        **_FLAGGED_BY,
    },
)

VALUATIONS = Table(
    "valuations",
    "part of a parcel in one area of the soil valuation",
    {
        **_DISTRICT,
        "parcel": (TEXT, "The parcel."),
        "land_use": (TEXT, "`arable` or `grassland`."),
        "soil_class": (TEXT, "The class symbol, such as `sL 3 Lö`."),
        "base_number": (COUNT, "Bodenzahl or Grünlandgrundzahl."),
        "value_number": (COUNT, "Ackerzahl or Grünlandzahl."),
        "computed_area_m2": (NUMBER, "The part's share of `area_m2`."),
        "area_m2": (NUMBER, "Its share of the registered area, where there is one."),
        "yield_index": (NUMBER, "`area_m2` in ares times `value_number`, unrounded."),
        **_ORIGIN,
        **_SECTION,
        **_PARCEL_ID,
    },
)

DECISIONS = Table(
    "decisions",
    "recorded decision",
    {
        "decision_id": (TEXT, "A hash of the decision."),
        "action": (TEXT, "`correct`, `exclude` or `accept`."),
        **_ORIGIN,
        "was": (TEXT, "The text that the line held."),
        "now": (TEXT, "The text that replaces it."),
        "kind": (TEXT, "The kind of the accepted check."),
        "subject": (TEXT, "Its subject."),
        "value": (NUMBER, "Its value."),
        "name": (TEXT, "Who decided."),
        "date": (TEXT, "When."),
        "reason": (TEXT, "Why."),
        "applied": (FLAG, "False if it no longer matches its line or check."),
    },
)

TABLES = {
    table.name: table
    for table in (
        SOURCES,
        POINTS,
        OBSERVATIONS,
        CHECKS,
        REJECTED,
        PARCELS,
        VALUATIONS,
        TRAVERSES,
        DETERMINATIONS,
        RESIDUALS,
        STEPS,
        IDENTICAL_POINTS,
        DECISIONS,
        UNCHECKED,
        SUSPECTED,
    )
}
"""The tables that each run has. `RUNS` is made from the manifests."""
