// Drawing the map. Each status has a shape as well as a colour.

const COLOURS = { ok: "#1a6b3c", unchecked: "#8a6d00", flagged: "#b3261e" };
const [INK, LINE, BLUE] = ["#1c2128", "#aab3bd", "#1f4e8c"];
const TYPICAL_ERROR_PX = 14;
const MOST_LABELS = 400;
const GON = Math.PI / 200;
const numbers = new Intl.NumberFormat(document.documentElement.lang, { useGrouping: false });

// Returns how many times the ellipses and the residual vectors are magnified, or 0 without any.
export function paint(map) {
  const { canvas, content, layers } = map;
  const [width, height] = map.size;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  const ellipses = layers.ellipses ? content.points.filter((point) => point.major) : [];
  const vectors = layers.residuals && !content.cells.length ? content.vectors : [];
  const sizes = [...ellipses.map((own) => own.major), ...vectors.map((own) => Math.hypot(own.east, own.north))];
  const factor = magnification(sizes, map.pixel);

  for (const parcel of content.parcels.toReversed()) drawParcel(pen, map, parcel);
  drawCells(pen, map);
  for (const line of content.lines.toReversed()) drawLine(pen, map, line);
  for (const point of ellipses) drawEllipse(pen, map, point, factor);
  for (const vector of vectors) drawVector(pen, map, vector, factor);
  for (const point of content.points.toReversed()) drawPoint(pen, map, point);
  drawLabels(pen, map);
  drawScale(pen, map);
  return factor;
}

function roundSize(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [5, 2, 1].find((step) => step * power <= size * 1.0001);
}

function magnification(sizes, pixel) {
  const typical = sizes.filter(Boolean).sort((a, b) => a - b).at(Math.floor(sizes.length * 0.7)) ?? Math.max(0, ...sizes);
  return typical ? Math.max(1, roundSize((TYPICAL_ERROR_PX * pixel) / typical)) : 0;
}

function stroke(pen, colour, width, trace, dashes = []) {
  pen.beginPath();
  trace();
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  pen.stroke();
}

function through(pen, places) {
  places.forEach((place, k) => (k ? pen.lineTo(...place) : pen.moveTo(...place)));
}

function drawParcel(pen, map, parcel) {
  const isFlagged = parcel.status === "flagged";
  const isChosen = map.chosen?.parcel_id === parcel.parcel_id;
  const trace = () => parcel.rings.forEach((ring) => through(pen, ring.map((corner) => map.onScreen(...corner))));
  stroke(pen, isChosen ? BLUE : isFlagged ? COLOURS.flagged : "#5b6572", isChosen ? 5 : 2, trace, isFlagged ? [5, 3] : []);
  pen.fillStyle = isFlagged ? "#f9dedcb0" : "#eef1f4b0";
  pen.fill("evenodd");
}

function drawCells(pen, map) {
  const { cells, cell_m } = map.content;
  const side = Math.max(cell_m / map.pixel - 1, 1);
  for (const [column, row, worst] of cells) {
    pen.fillStyle = Object.values(COLOURS)[worst];
    pen.fillRect(...map.onScreen(column * cell_m, (row + 1) * cell_m), side, side);
  }
}

function drawLine(pen, map, { e0, n0, e1, n1, has_failed }) {
  const trace = () => through(pen, [map.onScreen(e0, n0), map.onScreen(e1, n1)]);
  stroke(pen, has_failed ? COLOURS.flagged : LINE, has_failed ? 1.6 : 0.7, trace, has_failed ? [6, 4] : []);
}

function drawEllipse(pen, map, { easting, northing, major, minor, bearing }, factor) {
  const axes = [minor, major].map((axis) => (axis * factor) / map.pixel);
  stroke(pen, BLUE, 1, () => pen.ellipse(...map.onScreen(easting, northing), ...axes, bearing * GON, 0, 2 * Math.PI));
}

function drawVector(pen, map, { easting, northing, east, north, used }, factor) {
  const ends = [map.onScreen(easting, northing), map.onScreen(easting + east * factor, northing + north * factor)];
  stroke(pen, used ? BLUE : COLOURS.flagged, 2, () => through(pen, ends));
}

function drawPoint(pen, map, point) {
  const [x, y] = map.onScreen(point.easting, point.northing);
  const [colour, r] = [COLOURS[point.status], map.content.points.length > MOST_LABELS ? 2 : 3.5];
  if (point.status === "flagged") {
    stroke(pen, colour, 2, () => [r, -r].forEach((d) => through(pen, [[x - r, y - d], [x + r, y + d]])));
  } else {
    stroke(pen, colour, 2, () => pen.arc(x, y, r - 0.5, 0, 2 * Math.PI));
    pen.fillStyle = point.status === "ok" ? colour : "#fff";
    pen.fill();
  }
  if (["district", "section", "point"].every((key) => map.chosen?.[key] === point[key])) {
    stroke(pen, BLUE, 2, () => pen.arc(x, y, 9, 0, 2 * Math.PI));
  }
}

// A label that finds no free corner beside its place is left out, until one zooms in.
function drawLabels(pen, map) {
  const { points, parcels, lines } = map.content;
  const places = points.map((point) => map.onScreen(point.easting, point.northing));
  const taken = points.length > MOST_LABELS ? [] : places.map(([x, y]) => [x - 4, y - 4, x + 4, y + 4]);
  const isFree = ([a, b, c, d]) => !taken.some(([e, f, g, h]) => a < g && e < c && b < h && f < d);

  function label(text, [x, y], colour, isCentred = false) {
    const width = pen.measureText(text).width;
    const corners = isCentred ? [[-width / 2, -6]] : [[5, -16], [5, 4], [-width - 5, -16], [-width - 5, 4]];
    const box = corners.map(([dx, dy]) => [x + dx, y + dy, x + dx + width, y + dy + 12]).find(isFree);
    if (!box) return;
    taken.push(box);
    Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" });
    pen.setLineDash([]);
    pen.strokeText(text, box[0], box[1] + 10);
    pen.fillText(text, box[0], box[1] + 10);
  }

  if (points.length > MOST_LABELS) return;
  points.forEach((point, k) => label(point.label, places[k], point.status === "flagged" ? COLOURS.flagged : INK));
  for (const parcel of parcels.slice(0, MOST_LABELS)) label(parcel.label, map.onScreen(...parcel.inside), "#5b6572", true);
  for (const { e0, n0, e1, n1, residual } of map.layers.residuals ? lines.slice(0, MOST_LABELS) : []) {
    if (residual === null || Math.hypot(e1 - e0, n1 - n0) < 110 * map.pixel) continue;
    label(`v ${numbers.format(Math.round(residual * 1000) + 0)} mm`, map.onScreen((e0 + e1) / 2, (n0 + n1) / 2), BLUE, true);
  }
}

function drawScale(pen, map) {
  const length = roundSize(120 * map.pixel);
  const y = map.size[1] - 12;
  const end = 10 + length / map.pixel;
  stroke(pen, INK, 1.5, () => through(pen, [[10, y - 4], [10, y], [end, y], [end, y - 4]]));
  pen.fillStyle = INK;
  pen.fillText(`${numbers.format(length)} m`, end + 5, y + 2);
}
