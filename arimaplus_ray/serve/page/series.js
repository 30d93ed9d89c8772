// One series: its sentences, chart, components and rows.

import { drawComponent, drawCycle, drawForecast } from "./charts.js";
import { MOST_HISTORY } from "./loading.js";
import { clock, csvRows, instant, labeller, partsOf, spelled } from "./points.js";
import { showBreakdown, showSum, showTracks, showWhatIf, titleOf } from "./questions.js";
import { download } from "./service.js";
import { $, element, figure, fill, go, view } from "./view.js";

const DAY = 86400000;
const UNITS = [["hour", 1 / 24], ["day", 1], ["week", 7], ["month", 30], ["quarter", 91], ["year", 365]];
const PERIODS = { day: "DAILY", week: "WEEKLY", month: "MONTHLY", quarter: "QUARTERLY" };
let shown, range;

// Without a zoom in the address: the forecast, any earlier one, and some history before them.
function rangeOf({ points, period }) {
  const { from, to } = view();
  if (from && to && clock(from) < clock(to)) return [Math.max(clock(from), Math.min(points[0].x, clock(to) - 1)), clock(to)];
  const ahead = points.filter((point) => point.forecast).length, compared = points.findIndex((point) => point.earlier !== undefined);
  const usual = points.length - ahead - Math.max(period ? 60 : 160, 4 * ahead);
  const first = points[Math.max(compared < 0 ? usual : Math.min(usual, compared - 10), 0)].x, last = points.at(-1).x;
  const margin = (last - first) / 200 || DAY;
  return [first - margin, last + margin];
}

// Offers the periods that are longer than a step and fit into the forecast. Returns the name of some steps.
function showPeriods({ stepPoints, period }) {
  const ahead = stepPoints.filter((point) => point.forecast), days = (point, at) => (ahead[at + 1].when - point.when) / DAY;
  const step = ahead.slice(0, -1).map(days).sort((a, b) => a - b)[(ahead.length - 2) >> 1], span = (ahead.at(-1)?.when - ahead[0]?.when) / DAY + step;
  const unit = UNITS.find(([, length]) => Math.abs(step / length - 1) < 0.1)?.[0] ?? "step";
  const longer = UNITS.filter(([name, length]) => PERIODS[name] && (PERIODS[name] === period || (length > 1.1 * step && length <= 1.1 * span)));
  fill("period", [["", `each ${unit}`], ...longer.map(([name]) => [PERIODS[name], `by ${name}`])], period ?? "");
  $("periods").hidden = !longer.length;
  return Math.abs(span / step / ahead.length - 1) < 0.1 ? `${unit}s` : "steps"; // as without weekends
}

function showComponents({ overview, stepPoints }) {
  const parts = Object.entries(overview.ticks).map(([season, ticks]) => [
    titleOf(`seasonal_period_${season}`), (place) => drawCycle(place, overview.rows.filter((row) => row.season === season), ticks),
  ]);
  for (const column of Object.keys(partsOf(stepPoints.findLast((point) => point.explained) ?? {}))) {
    const isDrawn = column.startsWith("holiday_effect_") || column.replace("seasonal_period_", "") in overview.ticks;
    if (!isDrawn && stepPoints.some((point) => point.explained?.[column])) {
      parts.push([titleOf(column), (place) => drawComponent(place, stepPoints, column, range, labeller(stepPoints))]);
    }
  }
  $("parts").querySelectorAll(".plot").forEach((place) => Plotly.purge(place));
  $("parts").replaceChildren(...parts.map(([title]) =>
    element("section", {}, element("h2", {}, title), element("div", { className: "plot", role: "img", ariaLabel: title }))));
  $("parts").querySelectorAll(".plot").forEach((place, at) => parts[at][1](place));
}

function showChart(series) {
  const { points, period } = series, { at, compare } = view(), label = labeller(points, period);
  const chosen = at && points.find((point) => point.explained && point.when === instant(at));
  const isNew = !$("chart").on;
  drawForecast($("chart"), series, (range = rangeOf(series)), { label, compare, chosen });
  showBreakdown(series, chosen || points.find((point) => point.explained && point.forecast), label);
  if (!isNew) return;
  const edge = (text) => clock(text.replace(" ", "T") + "T00:00".slice(text.length - 10));
  $("chart").on("plotly_relayout", (event) => event["xaxis.range[0]"] && zoomTo(edge(event["xaxis.range[0]"]), edge(event["xaxis.range[1]"])));
  $("chart").on("plotly_click", (event) => shown.period || go({ at: event.points[0].customdata }, true));
  $("chart").on("plotly_doubleclick", $("reset").onclick);
}

export function showSeries(series) {
  const { info, overview, points, soFar, isCut, wanted } = (shown = series);
  const unit = showPeriods(series);
  $("details").hidden = !points.length;
  $("series-status").textContent = points.length ? "" : [...overview.sentences, ...series.notices].join(" ");
  if (!points.length) return;
  $("sentences").textContent = overview.sentences.join(" ");
  $("notices").textContent = [overview.concern, ...series.notices].filter(Boolean).join(" ");
  $("more-history").hidden = !isCut || wanted === MOST_HISTORY;
  $("footnote").textContent = [
    soFar !== undefined && `The forecast's first period includes ${figure(soFar)} that has already happened.`,
    info.time_zone && `Times are in ${info.time_zone}.`, isCut && `The last ${wanted.toLocaleString("en")} points are loaded.`,
  ].filter(Boolean).join(" ");
  $("components").hidden = !overview.has_components;
  showChart(series);
  showSum(series, labeller(series.stepPoints), unit);
  showWhatIf(series);
  if (($("components").open = Boolean(view().components))) showComponents(series);
  if (($("past").open = Boolean(view().past))) showTracks(series);
}

// The view stays within the data.
function zoomTo(from, to) {
  const [first, last] = [shown.points[0].x, shown.points.at(-1).x];
  const width = Math.min(to - from, last - first), start = Math.min(Math.max(from, first), last - width);
  go({ from: spelled(start), to: spelled(start + width) }, true);
}

for (const button of document.querySelectorAll("[data-zoom]")) {
  button.onclick = () => {
    const [scale, shift] = button.dataset.zoom.split(",").map(Number);
    const width = range[1] - range[0], middle = range[0] + width * (0.5 + shift);
    zoomTo(middle - (width * scale) / 2, middle + (width * scale) / 2);
  };
}
for (const id of ["components", "past"]) {
  $(id).ontoggle = () => $(id).open !== Boolean(view()[id]) && go({ [id]: $(id).open && "1" }, true);
}
$("reset").onclick = () => go({ from: "", to: "" }, true);
$("period").onchange = () => go({ period: $("period").value, from: "", to: "" });
$("more-history").onclick = () => {
  const [first, last] = [shown.points[0].x, shown.points.at(-1).x];
  go({ history: 4 * shown.wanted, from: spelled(last - 4 * (last - first)), to: spelled(last) }, true);
};
$("download").onclick = () => {
  const { info, series, points, period } = shown;
  const name = [info.name, ...Object.values(series).map((id) => id ?? "all"), period?.toLowerCase()].filter(Boolean).join("-");
  download(`${name.replace(/[^\p{L}\p{N}_-]+/gu, "_").slice(0, 120)}.csv`, csvRows(points, series, view().compare));
};
