"""The query behind `current_points`: each point once, with the best of its entries."""

from schemas.shipped import shipped
from schemas.tables import POINTS

_BEST_FIRST = """easting is null, status = 'flagged', status = 'unchecked', counted_date desc,
    accuracy_m, file, line"""
_UNKNOWN_BELOW_M = 1e-4
"""A listed point to which nothing was added is as good as its list, which does not say."""
_COMPARABLE_M = 0.3
"""Entries that took different routes check each other only if these are that good."""


def query(points: str) -> str:
    """`points` names a table or view with the columns of that name."""
    return f"""
    with named as (
        -- A number without a section is that of the one section which has it too.
        select *, case when min(nullif(section, '')) over number = max(section) over number
            then max(section) over number else section end as home
        from {points} window number as (partition by district, point)
    ), dated as (
        -- An entry without a date may be the newest, so dates count only if all have one.
        select *, if(bool_and(date is not null) over peers, date, '') as counted_date
        from named window peers as (partition by district, home, point, easting is null, status)
    ), ranked as (
        select *, row_number() over best as place, count(easting) over own as entries,
            count(easting) filter (status not in ('flagged', 'unchecked')) over own as sound,
            min(conversion) over own = max(conversion) over own
                or max(accuracy_m) over own <= {_COMPARABLE_M} as is_comparable,
            lead(status) over best as next_status, lead(counted_date) over best as next_date,
            lead(accuracy_m) over best as next_accuracy,
            arg_max(height, coalesce(date, '') || file || line::text)
                filter (status not in ('flagged', 'unchecked')) over own as checked_height
        from dated window own as (partition by district, home, point),
            best as (own order by {_BEST_FIRST})
    )
    select {", ".join(_column(name) for name in POINTS.columns)},
        {classes("sound > 1 and is_comparable")},
        entries,
        case when entries < 2 then 'only' when status != next_status then 'best checked'
            when counted_date != next_date then 'newest'
            when accuracy_m < next_accuracy then 'most accurate' else 'first listed' end as reason
    from ranked where place = 1 order by district, section, file, line, point"""


def classes(is_confirmed: str) -> str:
    """Return the columns `accuracy_class` and `trust_class` of a point's best entry.

    `is_confirmed` is the SQL that tells whether a second entry checks it.
    """
    codes = shipped("alkis")
    trust = codes["trust"]
    accuracy = " ".join(
        f"when accuracy_m <= '{size}'::double then '{code}'"
        for code, size in codes["accuracy"].items()
    )
    return f"""
        case when accuracy_m < {_UNKNOWN_BELOW_M} or easting is null then null {accuracy} end
            as accuracy_class,
        case when easting is null then null
            when status in ('flagged', 'unchecked') then '{trust["unchecked"]}'
            when method in ('listed', 'fixed') then '{trust["unchecked"]}'
            when method = 'adjusted' then '{trust["adjusted"]}'
            when method in ('traverse', 'junction') and not ({is_confirmed})
                then '{trust["own_checks"]}'
            else '{trust["determined_twice"]}' end as trust_class"""


def _column(name: str) -> str:
    """An entry without a height takes the newest checked one of the others."""
    return "coalesce(height, checked_height) as height" if name == "height" else f'"{name}"'
