"""Small synthetic files in each format that has its own parser."""


def _m5(label, *blocks):
    cells = [f"{kind:<2} {value:>14} {unit:<4}" for kind, value, unit in blocks] + [" " * 22] * 3
    return f"For M5|Adr 00001|{label:<31}|{'|'.join(cells[:3])}| \n"


def _rec500(label, *blocks):
    cells = [
        f"{kind:<2}{value:>{width}}"
        for (kind, value), width in zip(blocks, (12, 13, 9), strict=False)
    ]
    return f"   0001 {label:<27} {' '.join(cells)}\n"


def _sdr(version, name_width, width):
    def record(head, names, values):
        return (
            head
            + "".join(n.rjust(name_width) for n in names)
            + "".join(str(v).ljust(width) for v in values)
            + "\n"
        )

    return (
        f"00NM{version} V04-04.02     00-000-00 00:00 211111\n"
        + record("02TP", ["1"], [2000, 1000, 50, 1.5])
        + record("07TP", ["1", "9"], [30, 10])
        + record("03NM", [], [1.3])
        + record("09F1", ["1", "7"], [100, 90, 30])
    )


INSTRUMENTS = {
    "gsi": "110001+00000001 84..10+01000000 85..10+02000000 86..10+00050000 88..10+00001500 \n"
    "110002+00000007 21.322+05000000 22.322+09000000 31..00+00100000 87..10+00001300 "
    "81..00+01069840 82..00+02069840 \n",
    "m5": _m5(f"PI1 {'S':>11}{'1':>16}", ("Y", 1000, "m"), ("X", 2000, "m"), ("Z", 50, "m"))
    + _m5("TI  INPUT", ("th", 1.3, "m"), ("ih", 1.5, "m"))
    + _m5(f"PI1 {'7':>27}", ("SD", 100, "m"), ("Hz", "45.0000", "DMS"), ("V1", 90, "gon")),
    "rec500": _rec500(f"{'1':>19}S", ("Y", 1000), ("X", 2000), ("Z", 50))
    + _rec500("INPUT", ("th", 1.3), ("ih", 1.5))
    + _rec500(f"{'7':>19}", ("D", 100), ("Hz", 50), ("V1", 90)),
    "sdr33": _sdr("SDR33", 16, 16),
    "sdr2x": _sdr("SDR20", 4, 10),
    "geodimeter": "2=1\n37=2000\n38=1000\n39=50\n62=9\n"
    "37=2500\n38=1000\n21=10\n3=1.5\n5=7\n6=1.3\n7=60\n8=90\n9=100\n",
}


def gama(body, network="", parameters=""):
    return (
        f"<gama-local><network {network}><parameters {parameters}/>\n"
        f'<points-observations distance-stdev="5" direction-stdev="10">\n{body}\n'
        "</points-observations></network></gama-local>"
    )


def _segment(kind, points):
    numbers = " ".join(f"{500000 + e} {5700000 + n}" for e, n in points)
    segment = f"<{kind}><posList>{numbers}</posList></{kind}>"
    return f"<curveMember><Curve><segments>{segment}</segments></Curve></curveMember>"


def _surface(*rings):
    parts = (
        f"<{tag}><Ring>{ring}</Ring></{tag}>"
        for tag, ring in zip(("exterior", "interior"), rings, strict=False)
    )
    patch = f"<PolygonPatch>{''.join(parts)}</PolygonPatch>"
    return f"<position><Surface><patches>{patch}</patches></Surface></position>"


_LINE = "LineStringSegment"
_OUTER = _segment(_LINE, [(100, 100), (0, 100), (0, 0), (100, 0)]) + _segment(
    "Arc", [(100, 0), (150, 50), (100, 100)]
)
_HOLE = _segment(_LINE, [(10, 10), (10, 20), (20, 20), (20, 10), (10, 10)])
_FEATURES = (
    f'<AX_Flurstueck gml:id="F">{_surface(_OUTER, _HOLE)}<zaehler>12</zaehler><nenner>3</nenner>'
    "<amtlicheFlaeche>13838</amtlicheFlaeche></AX_Flurstueck>",
    '<AX_PunktortTA gml:id="O"><istTeilVon xlink:href="urn:adv:oid:G"/>'
    "<position><Point><pos>500000 5700000</pos></Point></position></AX_PunktortTA>",
    '<AX_Grenzpunkt gml:id="G"><punktkennung>4711</punktkennung></AX_Grenzpunkt>',
    '<AX_Person gml:id="P"><nachnameOderFirma>OWNER</nachnameOderFirma></AX_Person>',
)
NAS = (
    '<AX_Bestandsdatenauszug xmlns:gml="http://www.opengis.net/gml/3.2" '
    'xmlns:xlink="http://www.w3.org/1999/xlink">\n'
    '<AA_Koordinatenreferenzsystemangaben><crs xlink:href="urn:adv:crs:ETRS89_UTM32"/>'
    "<standard>true</standard></AA_Koordinatenreferenzsystemangaben><enthaelt>\n"
    + "".join(f"<featureMember>{feature}</featureMember>\n" for feature in _FEATURES)
    + "</enthaelt></AX_Bestandsdatenauszug>"
)
