// The map: where it looks, how it is moved, and what a click hits. It loads only what is in view.

import { paint } from "./paint.js";

const LOAD_AFTER_MS = 120;
const MARGIN = 0.25; // of the view, loaded on each side, so that a short pan shows no gap
const REACH_PX = 9;
const SMALLEST_VIEW_M = 60;
const [FINEST_M, COARSEST_M] = [0.0005, 20000];

export class SurveyMap {
  centre = [0, 0];
  pixel = 1; // metres to a pixel
  content = null;
  chosen = null;
  layers = { ellipses: true, residuals: true };
  onMagnified = () => {};
  #timer;
  #ticket = 0;
  #isPlaced = false;

  constructor(canvas, onChosen, fetchView) {
    Object.assign(this, { canvas, onChosen, fetchView });
    new ResizeObserver(() => this.#moved()).observe(canvas);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(1.25 ** Math.sign(event.deltaY), [event.offsetX, event.offsetY]);
    }, { passive: false });
    canvas.addEventListener("pointerdown", (event) => this.#drag(event));
  }

  get size() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  onScreen(easting, northing) {
    const [width, height] = this.size;
    return [width / 2 + (easting - this.centre[0]) / this.pixel, height / 2 - (northing - this.centre[1]) / this.pixel];
  }

  onGround(x, y) {
    const [width, height] = this.size;
    return [this.centre[0] + (x - width / 2) * this.pixel, this.centre[1] - (y - height / 2) * this.pixel];
  }

  fit(bounds) {
    if (!bounds) return;
    const [west, south, east, north] = bounds;
    const [width, height] = this.size;
    this.centre = [(west + east) / 2, (south + north) / 2];
    this.pixel = 1.35 * Math.max((east - west) / width, (north - south) / height, SMALLEST_VIEW_M / width);
    this.#isPlaced = true;
    this.#moved();
  }

  // The ground under `at` stays where it is.
  zoom(factor, at = this.size.map((side) => side / 2)) {
    const before = this.onGround(...at);
    this.pixel = Math.min(Math.max(this.pixel * factor, FINEST_M), COARSEST_M);
    const after = this.onGround(...at);
    this.centre = this.centre.map((value, axis) => value + before[axis] - after[axis]);
    this.#moved();
  }

  setLayer(name, isShown) {
    this.layers[name] = isShown;
    this.#draw();
  }

  async load() {
    if (!this.#isPlaced) return;
    const [width, height] = this.size;
    const [west, north] = this.onGround(-MARGIN * width, -MARGIN * height);
    const [east, south] = this.onGround((1 + MARGIN) * width, (1 + MARGIN) * height);
    const ticket = ++this.#ticket;
    const content = await this.fetchView({ west, south, east, north, pixel_m: this.pixel });
    if (ticket !== this.#ticket) return;
    this.content = content ?? this.content;
    this.#draw();
    this.canvas.removeAttribute("aria-busy");
  }

  #moved() {
    this.#draw();
    this.#ticket++;
    if (this.#isPlaced) this.canvas.setAttribute("aria-busy", "true");
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.load(), LOAD_AFTER_MS);
  }

  #draw() {
    if (this.content) this.onMagnified(paint(this));
  }

  #drag(start) {
    const [easting, northing] = this.centre;
    const ended = new AbortController();
    let hasMoved = false;
    this.canvas.setPointerCapture(start.pointerId);
    this.canvas.addEventListener("pointermove", (event) => {
      const [dx, dy] = [event.clientX - start.clientX, event.clientY - start.clientY];
      hasMoved ||= Math.hypot(dx, dy) > 3;
      if (!hasMoved) return;
      this.centre = [easting - dx * this.pixel, northing + dy * this.pixel];
      this.#moved();
    }, { signal: ended.signal });
    this.canvas.addEventListener("pointerup", () => hasMoved || this.#click(start.offsetX, start.offsetY), { signal: ended.signal });
    this.canvas.addEventListener("lostpointercapture", () => ended.abort(), { signal: ended.signal });
  }

  // A click takes the nearest point, else the parcel under it. In a crowd it zooms in.
  #click(x, y) {
    if (!this.content) return;
    if (this.content.cells.length) return this.zoom(0.25, [x, y]);
    const gap = (point) => {
      const [px, py] = this.onScreen(point.easting, point.northing);
      return Math.hypot(px - x, py - y);
    };
    const [nearest] = this.content.points.filter((point) => gap(point) < REACH_PX).sort((a, b) => gap(a) - gap(b));
    const ground = this.onGround(x, y);
    const hit = nearest ?? this.content.parcels.find((parcel) => isInside(ground, parcel.rings));
    if (!hit) return;
    this.chosen = hit;
    this.#draw();
    this.onChosen(hit);
  }
}

// A ray to the east crosses the rings an odd number of times.
function isInside([x, y], rings) {
  const crosses = ([x0, y0], [x1, y1]) => y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0);
  return rings.flatMap((ring) => ring.slice(1).filter((corner, k) => crosses(ring[k], corner))).length % 2 === 1;
}
