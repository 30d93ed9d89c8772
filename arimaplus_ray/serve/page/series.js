// One series: its sentences, chart, components and rows.

import { QUANTILES, drawComponent, drawCycle, drawForecast, millis, spelled } from "./charts.js";
import { ask, download, forecastOf, pathOf } from "./service.js";
import { $, element, go, remembered, view } from "./view.js";

const HISTORY = 5000; // points, until the reader asks for more
const ANOMALY = 0.999;
const TITLES = { trend: "Trend", holiday_effect: "Holidays", step_changes: "Steps", spikes_and_dips: "Spikes and dips", residual: "Unexplained" };
const nothing = { rows: [] };
let shown, range;

const loadEarlier = remembered(async (model, version, series) => {
  if (!version) return { name: "", rows: [] };
  try {
    const { forecast } = await forecastOf(pathOf(model, version), series);
    return { name: `Version ${version}'s forecast`, rows: forecast.rows, notice: forecast.rows.length ? "" : `Version ${version} has no forecast of this series.` };
  } catch (error) {
    if (![404, 422].includes(error.status)) throw error;
    return { name: "", rows: [], notice: `Version ${version} cannot be compared: ${error.message}` };
  }
});

// A column of the user's gains an underscore if one of ours has its name.
const field = (row, name) => row[`${name}_` in row ? `${name}_` : name];

const loadOwn = remembered(async (path, series, points, columns) => {
  const { overview, forecast } = await forecastOf(path, series, QUANTILES);
  const [explained, scored, steps] = !overview.has_components ? [nothing, nothing, nothing] : await Promise.all([
    overview.has_forecast ? ask(`${path}/explain`, { series, data: overview.assumed_data, history: points }) : nothing,
    ask(`${path}/anomalies`, { series, anomaly_prob_threshold: ANOMALY, history: points }),
    ask(`${path}/change-points`, { series }),
  ]);
  const history = scored.rows.map((row) => ({
    time_series_timestamp: field(row, columns[0]), time_series_data: field(row, columns[1]), is_anomaly: row.is_anomaly,
  }));
  return {
    overview, history, forecast: forecast.rows, explained: explained.rows, steps: steps.rows,
    anomalies: history.filter((row) => row.is_anomaly), warnings: forecast.warnings ?? [], isCut: history.length === points,
  };
});

export async function seriesOf(info, series) {
  const { compare, history } = view();
  const [own, earlier] = await Promise.all([
    loadOwn(pathOf(info.name, info.version), series, Number(history) || HISTORY, [info.timestamp_col, info.data_col]),
    loadEarlier(info.name, compare, series),
  ]);
  return { ...own, earlier, series, name: info.name };
}

// Without a zoom in the address: the forecast, any earlier one, and some history before them.
function rangeOf({ history, forecast, earlier }) {
  const { from, to } = view();
  if (from && to && millis(from) < millis(to)) return [millis(from), millis(to)];
  const past = history.slice(-Math.max(160, 4 * forecast.length)).map((row) => row.time_series_timestamp);
  const times = [...past, ...[...forecast, ...earlier.rows].map((row) => row.forecast_timestamp)].map(millis).sort((a, b) => a - b);
  const margin = (times.at(-1) - times[0]) / 200 || 86400000;
  return [times[0] - margin, times.at(-1) + margin];
}

function showComponents({ overview, explained }) {
  const parts = Object.entries(overview.ticks).map(([season, ticks]) => [
    `${season[0].toUpperCase()}${season.slice(1)} pattern`,
    (place) => drawCycle(place, overview.rows.filter((row) => row.season === season), ticks),
  ]);
  const columns = Object.keys(explained[0] ?? {}).filter((name) => name.startsWith("attribution_"));
  for (const column of [...columns, "seasonal_period_other", ...Object.keys(TITLES)]) {
    const title = TITLES[column] ?? column.replace("attribution_", "Effect of ").replace("seasonal_period_other", "Other patterns");
    if (explained.some((row) => row[column])) parts.push([title, (place) => drawComponent(place, explained, column, range)]);
  }
  $("parts").querySelectorAll(".plot").forEach((place) => Plotly.purge(place));
  $("parts").replaceChildren(...parts.map(([title]) =>
    element("section", {}, element("h2", {}, title), element("div", { className: "plot", role: "img", ariaLabel: title }))));
  $("parts").querySelectorAll(".plot").forEach((place, at) => parts[at][1](place));
}

export function showSeries(series) {
  const { overview, earlier, warnings } = (shown = series);
  const assumption = overview.assumed_data && "The future covariates are not known here, so this assumes that their latest cycles repeat.";
  $("details").hidden = !(series.history.length || series.forecast.length);
  $("series-status").textContent = $("details").hidden ? overview.sentences.join(" ") : "";
  if ($("details").hidden) return;
  $("sentences").textContent = overview.sentences.join(" ");
  $("notices").textContent = [overview.concern, assumption, earlier.notice, ...warnings].filter(Boolean).join(" ");
  $("more-history").hidden = !series.isCut;
  $("components").hidden = !overview.has_components;
  $("components").open = Boolean(view().components);
  range = rangeOf(series);
  const isNew = !$("chart").on;
  drawForecast($("chart"), series, range);
  if (isNew) {
    $("chart").on("plotly_relayout", (event) => event["xaxis.range[0]"] && zoomTo(millis(event["xaxis.range[0]"]), millis(event["xaxis.range[1]"])));
    $("chart").on("plotly_doubleclick", $("reset").onclick);
  }
  if ($("components").open) showComponents(series);
}

// The view stays within the data.
function zoomTo(from, to) {
  const times = [...shown.history.map((row) => row.time_series_timestamp), ...shown.forecast.map((row) => row.forecast_timestamp)];
  const [first, last] = [millis(times[0]), millis(times.at(-1))];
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
$("reset").onclick = () => go({ from: "", to: "" }, true);
$("more-history").onclick = () => go({ history: 4 * shown.history.length }, true);
$("components").ontoggle = () => {
  if ($("components").open !== Boolean(view().components)) go({ components: $("components").open && "1" }, true);
};
$("download").onclick = () => {
  const quantiles = new Map(shown.forecast.map((row) => [row.forecast_timestamp, Object.entries(row).filter(([name]) => name.startsWith("quantile_"))]));
  const rows = shown.explained.map((row) => ({ ...row, ...Object.fromEntries(quantiles.get(row.time_series_timestamp) ?? []) }));
  const chosen = [rows, shown.forecast, shown.history].find((each) => each.length);
  download(`${shown.name}.csv`, chosen.map((row) => ({ ...row, ...shown.series })));
};
