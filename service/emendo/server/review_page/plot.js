// One answer among those of similar records: a scatter plot, or bars.

import { element, shape } from "./dom.js";

const WIDTH = 400, HEIGHT = 230, LEFT = 48, RIGHT = 14, TOP = 22, BOTTOM = 38;
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** Return ticks and positions. Values of very different sizes get a scale like the logarithm. */
function axis(values, from, to) {
  const sizes = values.map(Math.abs).filter(Boolean).sort((a, b) => a - b);
  const small = sizes[Math.floor(sizes.length / 10)];
  const logarithmic = sizes.at(-1) > 20 * small;
  const bend = (value) => (logarithmic ? Math.asinh((4 * value) / small) : value);
  const least = Math.min(...values), most = Math.max(...values);
  const margin = 0.05 * (bend(most) - bend(least)) || 1;
  const low = bend(least) - margin, high = bend(most) + margin;
  const place = (value) => from + ((bend(value) - low) / (high - low)) * (to - from);
  let ticks;
  if (logarithmic) {
    const powers = Array.from({ length: 40 }, (_, k) => 10 ** (k - 8));
    ticks = [0, ...[1, 3].flatMap((times) => powers.flatMap((p) => [times * p, -times * p]))];
  } else {
    const power = 10 ** Math.floor(Math.log10((high - low) / 5));
    const step = [1, 2, 5, 10].find((times) => times * power >= (high - low) / 5) * power;
    ticks = Array.from({ length: 7 }, (_, k) => (Math.ceil(low / step) + k) * step);
  }
  const kept = [], apart = from < to ? 44 : 24;
  for (const tick of ticks.filter((value) => bend(value) >= low && bend(value) <= high)) {
    if (kept.every((other) => Math.abs(place(other) - place(tick)) > apart)) kept.push(tick);
  }
  return { place, ticks: kept, note: logarithmic ? " (log scale)" : "" };
}

function scatter(plot) {
  const marks = Object.entries(plot.marks);
  const x = axis([plot.x, ...plot.points.map((point) => point[0])], LEFT, WIDTH - RIGHT);
  const heights = [...marks, ...plot.points].map((point) => point[1]);
  const y = axis(heights, HEIGHT - BOTTOM, TOP);
  const text = (content, at) => shape("text", at, content);
  const mark = (name, cx, cy) => shape("circle", { class: name.toLowerCase(), cx, cy, r: 5.5 });
  const picture = shape(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${plot.label} against ${plot.across}` },
    ...y.ticks.flatMap((tick) => [
      shape("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y.place(tick), y2: y.place(tick) }),
      text(short.format(tick), { x: LEFT - 6, y: y.place(tick) + 4, "text-anchor": "end" }),
    ]),
    ...x.ticks.map((tick) =>
      text(short.format(tick), { x: x.place(tick), y: HEIGHT - 22, "text-anchor": "middle" })),
    text(plot.label + y.note, { x: 0, y: 11 }),
    text(plot.across + x.note, { x: WIDTH - RIGHT, y: HEIGHT - 4, "text-anchor": "end" }),
    ...plot.points.map(([a, b]) => shape("circle", { class: "peer", cx: x.place(a), cy: y.place(b), r: 2.5 })),
    ...marks.map(([name, value]) => mark(name, x.place(plot.x), y.place(value))),
  );
  const keys = marks.map(([name]) =>
    element("span", {}, shape("svg", { viewBox: "0 0 14 14" }, mark(name, 7, 7)), name));
  return [picture, element("p", { class: "legend hint", "aria-hidden": "true" }, ...keys)];
}

function bars(plot) {
  const most = Math.max(1, ...plot.bars.map((bar) => bar.count));
  const rows = plot.bars.map((bar) => {
    const length = element("span", { class: "length" });
    length.style.width = `${(80 * bar.count) / most}%`;
    const count = element("span", {}, length, String(bar.count));
    const label = element("span", { dir: "auto" }, bar.label, bar.own && " (answer)");
    return element("li", { "data-own": bar.own }, label, " ", count);
  });
  return [element("ul", { class: "bars", "aria-label": plot.label }, ...rows)];
}

export const drawn = (plot) => (plot.bars ? bars(plot) : scatter(plot));
