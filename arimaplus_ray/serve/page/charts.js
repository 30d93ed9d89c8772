// The charts. Plotly reads a little HTML in its texts, so every text of the user's goes through `plain`.

import { partsOf, spelled } from "./points.js";
import { figure } from "./view.js";

const INK = "#2b2f36", BLUE = "#1f6fc4", RED = "#d1402b", ORANGE = "#d9820b", GREEN = "#1d8a5f", GREY = "#7b8692";
const CONFIG = { responsive: true, displayModeBar: false, showTips: false, doubleClick: false };
const BANDS = [[0.025, 0.975, "95%"], [0.1, 0.9, "80%"], [0.25, 0.75, "50%"]];
const NAMED_HOLIDAYS = 8, LABEL_PIXELS = 110, WORTH_A_MARK = 0.12;
const FIGURE = ",.5~r", SINGLE = "holiday_effect_";

export const QUANTILES = BANDS.flatMap((band) => band.slice(0, 2));

const plain = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const height = (point) => point.value ?? point.forecast?.forecast_value ?? point.earlier;

// Draws the points at which `y` gives a number. Where it gives null, the line has a gap.
function trace(points, y, style) {
  const own = points.filter((point, at) => y(point, at) !== undefined), all = points.map(y).filter((value) => value !== undefined);
  const few = style.mode === "lines" && all.length < 3 && !style.legendgroup ? { mode: "lines+markers" } : {};
  return { x: own.map((point) => spelled(point.x)), y: all, hoverinfo: "skip", ...style, ...few };
}

const line = (name, color, width, dash) => ({ name: plain(name), mode: "lines", line: { color, width, dash } });
const marks = (name, color, symbol, size) => ({ name, mode: "markers", marker: { color, symbol, size, line: { width: 1.5, color } } });

function layout(more = {}) {
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 48, r: 8, t: 8, b: 44 },
    hovermode: "x unified",
    showlegend: false,
    yaxis: { gridcolor: "#e9ecef", zeroline: false, fixedrange: true, automargin: true, exponentformat: "B", ticklabelstandoff: 6 },
    xaxis: { showgrid: false, linecolor: "#c4ccd4", ticks: "outside", tickcolor: "#c4ccd4", type: "date" },
    ...more,
  };
}

function bands(points) {
  const edge = { mode: "lines", line: { width: 0, color: BLUE }, legendgroup: "bands", showlegend: false };
  const ahead = points.filter((point) => point.forecast);
  if (ahead.length === 1) { // which has no area, so it gets bars
    return BANDS.map(([low, high, name]) => ({
      ...edge, x: Array(2).fill(spelled(ahead[0].x)), y: [low, high].map((share) => ahead[0].forecast[`quantile_${share}`]),
      line: { width: 10, color: "rgba(31, 111, 196, 0.2)" }, hoverinfo: "skip", name: "50–95%", showlegend: name === "95%",
    }));
  }
  return BANDS.flatMap(([low, high, name]) => [
    trace(points, (point) => point.forecast?.[`quantile_${low}`], edge),
    trace(points, (point) => point.forecast?.[`quantile_${high}`], {
      ...edge, fill: "tonexty", fillcolor: "rgba(31, 111, 196, 0.13)", name: "50–95%", showlegend: name === "95%",
    }),
  ]);
}

// Returns the title and effect of each holiday that acts on a point.
export function holidaysOf(point, titles) {
  if (!point.explained?.holiday_effect) return [];
  const singles = Object.entries(partsOf(point)).filter(([name, effect]) => name.startsWith(SINGLE) && effect);
  return singles.map(([name, effect]) => [titles[name.slice(SINGLE.length)] ?? name.slice(SINGLE.length), effect]);
}

// Returns the peak of each occurrence of each holiday that matters.
function holidayPeaks(points, titles) {
  const latest = new Map(), peaks = [];
  points.forEach((point, at) => {
    for (const [name, effect] of holidaysOf(point, titles)) {
      const peak = latest.get(name)?.at === at - 1 ? latest.get(name) : peaks[peaks.push({ name, effect: 0 }) - 1];
      latest.set(name, Object.assign(peak, { at }, Math.abs(effect) > Math.abs(peak.effect) && { effect, x: point.x, y: height(point) }));
    }
  });
  const largest = peaks.reduce((most, peak) => Math.max(most, Math.abs(peak.effect)), 0);
  return peaks.filter((peak) => Math.abs(peak.effect) >= WORTH_A_MARK * largest);
}

// Names the largest holidays in view, as far as their labels have room.
function holidayLabels(peaks, [from, to], pixels) {
  const named = [], room = ((to - from) * LABEL_PIXELS) / pixels;
  for (const peak of peaks.toSorted((a, b) => Math.abs(b.effect) - Math.abs(a.effect))) {
    const isLower = (other) => Math.abs(other.effect) > 1.3 * Math.abs(peak.effect);
    const isFree = named.every((other) => Math.abs(other.x - peak.x) > (isLower(other) ? room / 3 : room));
    if (peak.x >= from + room / 3 && peak.x <= to - room / 3 && isFree && named.length < NAMED_HOLIDAYS) named.push(peak);
  }
  return named.map((peak) => ({
    x: spelled(peak.x), y: peak.y, text: plain(peak.name), font: { size: 11, color: GREEN },
    showarrow: false, yshift: peak.effect > 0 ? 14 : -14, bgcolor: "rgba(255, 255, 255, 0.8)",
  }));
}

// Plotly would scale the values to all the data, and not to those in view.
function valueRange(traces, [from, to]) {
  let low = Infinity, high = -Infinity;
  for (const { x, y } of traces) {
    y.forEach((value, at) => {
      if (value != null && x[at] >= from && x[at] <= to) [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  const margin = 0.08 * (high - low || Math.abs(high) || 1);
  return low <= high ? [low - margin, high + margin] : undefined;
}

// Only one unseen trace answers the pointer. Plotly would mix the nearest points of several, of different dates.
function drawOverTime(place, traces, hover, range, more) {
  const look = layout({ hovermode: "x", hoverdistance: -1, hoverlabel: { bgcolor: "white", bordercolor: GREY, font: { color: INK }, align: "left" }, ...more });
  Object.assign(look.xaxis, { range: range.map(spelled), hoverformat: " " });
  look.yaxis.range = valueRange(traces, look.xaxis.range);
  const unseen = { ...hover, name: "", mode: "lines", line: { width: 0 }, showlegend: false, hoverinfo: "text" };
  return Plotly.react(place, [...traces, unseen].filter((each) => each.y.some((value) => value !== null)), look, CONFIG);
}

function hoverText(point, label, titles, earlier) {
  const { value, forecast, isFilled, isAnomaly, shift } = point, size = height(point);
  const numbers = [
    [isFilled ? "Filled in" : isAnomaly ? "Anomaly" : "History", value], ["Forecast", forecast?.forecast_value],
    ["Without your change", point.unchanged], [earlier, point.earlier],
  ];
  const range = (low, high) => [low, high].map((share) => figure(forecast[`quantile_${share}`], size)).join(" to ");
  return [
    label(point),
    ...numbers.filter(([, number]) => number != null).map(([name, number]) => `${name}: ${figure(number)}`),
    ...(point.filled ? [`${point.filled} of its ${point.steps} steps were filled in`] : []),
    ...(forecast ? BANDS.map(([low, high, name]) => `${name}: ${range(low, high)}`) : []),
    ...[...holidaysOf(point, titles), ...(shift ? [["Step", shift]] : [])].map(([name, effect]) => `${plain(name)}: ${figure(effect, size, "always")}`),
  ].join("<br>");
}

export function drawForecast(place, { points, overview }, range, { label, compare, chosen }) {
  const peaks = holidayPeaks(points, overview.holidays), earlier = plain(`Version ${compare}'s forecast`);
  const isBesideFilled = (at) => points.slice(Math.max(at - 1, 0), at + 2).some((point) => point.isFilled);
  const past = (isShown) => (point, at) => (point.value === undefined ? undefined : isShown(point, at) ? point.value : null);
  const isAlone = (point, at) => !point.isFilled && [points[at - 1], points[at + 1]].every((near) => near?.isFilled || near?.value === undefined);
  const traces = [
    ...bands(points),
    trace(points, past((point) => !point.isFilled), { ...line("History", INK, 1.2), legendrank: 1 }),
    trace(points, (point, at) => (isAlone(point, at) ? point.value : undefined), { ...marks("", INK, "circle", 2), showlegend: false }),
    trace(points, past((_, at) => isBesideFilled(at)), line("Filled in", "#aab2bb", 1, "dot")),
    trace(points, (point) => point.unchanged, line("Without your change", GREY, 1.4, "dash")),
    trace(points, (point) => point.forecast?.forecast_value, { ...line("Forecast", BLUE, 1.8), legendrank: 2 }),
    trace(points, (point) => point.earlier, { ...line("", ORANGE, 1.8, "dot"), name: earlier }),
    trace(points, (point) => (point.isAnomaly ? point.value : undefined), marks("Anomaly", RED, "circle-open", 10)),
    trace(peaks, (peak) => peak.y, marks("Holiday", GREEN, "diamond", 5)),
    trace(points, (point) => (point.shift === undefined ? undefined : point.value), marks("Step", GREY, "square", 6)),
  ];
  const known = points.filter((point) => height(point) !== undefined);
  const hover = trace(known, height, { customdata: known.map((point) => point.time), text: known.map((point) => hoverText(point, label, overview.holidays, earlier)) });
  const upright = (point, color, dash) => ({ type: "line", yref: "paper", y0: 0, y1: 1, x0: spelled(point.x), x1: spelled(point.x), line: { color, width: 1, dash } });
  const shapes = [...points.filter((point) => point.shift !== undefined).map((point) => upright(point, GREY, "dash")), ...(chosen ? [upright(chosen, BLUE)] : [])];
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" };
  return drawOverTime(place, traces, hover, range, { showlegend: true, legend, shapes, annotations: holidayLabels(peaks, range, place.clientWidth) });
}

export function drawComponent(place, points, column, range, label) {
  const own = points.filter((point) => point.explained?.[column] != null), y = (point) => point.explained[column];
  const traces = [[false, INK], [true, BLUE]].map(([isAhead, color]) => trace(own.filter((point) => Boolean(point.forecast) === isAhead), y, line("", color, 1.2)));
  return drawOverTime(place, traces, trace(own, y, { text: own.map((point) => `${label(point)}: ${figure(y(point))}`) }), range, { dragmode: false });
}

export function drawCycle(place, rows, ticks) {
  const look = layout({ dragmode: false, hovermode: "closest" });
  Object.assign(look.xaxis, { type: "linear", zeroline: false, rangemode: "tozero", tickvals: ticks.map(([at]) => at), ticktext: ticks.map(([, name]) => name) });
  const trace = {
    x: rows.map((row) => row.place), y: rows.map((row) => row.value), text: rows.map((row) => row.label),
    ...line("", BLUE, 1.6), mode: rows.length < 32 ? "lines+markers" : "lines",
    hovertemplate: `%{text}: %{y:+${FIGURE}}<extra></extra>`,
  };
  return Plotly.react(place, [trace], look, CONFIG);
}
