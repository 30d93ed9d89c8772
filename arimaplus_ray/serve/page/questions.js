// The answers below the chart: a value's parts, a sum, a what-if, and how past versions did.

import { holidaysOf } from "./charts.js";
import { partsOf } from "./points.js";
import { ask, pathOf } from "./service.js";
import { $, addressWith, element, figure, go, idsIn, remembered, tableRow, view } from "./view.js";

const TITLES = {
  trend: "Trend", holiday_effect: "Holidays", step_changes: "Steps", spikes_and_dips: "Spikes and dips", residual: "Unexplained",
  seasonal_period_other: "Other patterns", reconciliation: "Agreement with the totals",
};
const capital = (text) => text[0].toUpperCase() + text.slice(1);

export function titleOf(column) {
  if (column.startsWith("attribution_")) return `Effect of ${column.slice("attribution_".length)}`;
  return TITLES[column] ?? capital(column.replace(/^seasonal_period_(.*)/, "$1 pattern").replaceAll("_", " "));
}

export function showBreakdown({ points, overview }, point, label) {
  $("breakdown").hidden = !point;
  if (!point) return;
  const whole = point.explained.time_series_data, holidays = holidaysOf(point, overview.holidays);
  const parts = Object.entries(partsOf(point)).filter(([name, value]) => value && !name.startsWith("holiday_effect_"));
  const terms = parts.flatMap(([name, value]) => (name === "holiday_effect" && holidays.length ? holidays : [[titleOf(name), value]]));
  const size = Math.max(Math.abs(whole), ...terms.map(([, value]) => Math.abs(value)));
  const total = point.forecast ? "Forecast" : point.isFilled ? "Filled in" : "Actual value";
  const rows = terms.map(([title, value], at) => [title, figure(value, size, at ? "exceptZero" : "auto")]).filter(([, text]) => text !== "0");
  $("terms").replaceChildren(...[...rows, [total, figure(whole, size)]].map((cells) => tableRow(cells)));
  $("date").textContent = label(point);
  for (const [id, step] of [["date-before", -1], ["date-after", 1]]) {
    const next = points[points.indexOf(point) + step];
    Object.assign($(id), { disabled: !next?.explained, onclick: () => go({ at: next.time }, true) });
  }
}

export function showSum({ sums, stepPoints }, label, unit) {
  $("summing").hidden = sums.length < 2;
  if (!sums.length) return;
  const steps = Math.min(Math.max(Math.round(view().steps) || sums.length, 1), sums.length), row = sums[steps - 1];
  const [sum, low, high] = [row.forecast_value, row["quantile_0.025"], row["quantile_0.975"]].map((number) => figure(number, row.forecast_value));
  Object.assign($("steps"), { value: steps, max: sums.length });
  $("unit").textContent = unit;
  const last = stepPoints.filter((point) => point.forecast)[steps - 1];
  $("sum").replaceChildren(element("strong", {}, sum), ` up to ${label(last)}. With a chance of 95%, between ${low} and ${high}.`);
}

export function showWhatIf({ info, overview, points }) {
  $("what-if").hidden = !overview.assumed_data;
  if ($("what-if").hidden) return;
  const changes = idsIn(view().changes) ?? {}, focused = document.activeElement.name;
  const inputs = info.feature_cols.map((name) => {
    const usual = [...new Set(overview.assumed_data.map((row) => row[name] ?? []).flat())], isNumber = typeof usual[0] === "number";
    const ends = isNumber && new Set([Math.min(...usual), Math.max(...usual)].map((end) => Number(end.toPrecision(3))));
    const placeholder = isNumber ? [...ends].join(" to ") : usual.join(", ");
    return element("input", { name, placeholder, type: isNumber ? "number" : "text", step: "any", value: changes[name] ?? "" });
  });
  $("covariates").replaceChildren(...inputs.map((input) => element("label", {}, `${input.name} `, input)), element("button", {}, "Apply"));
  inputs.find((input) => input.name === focused)?.focus();
  $("what-if").onsubmit = (event) => {
    event.preventDefault();
    const given = inputs.filter((input) => input.value).map((input) => [input.name, input.type === "number" ? Number(input.value) : input.value]);
    go({ changes: given.length ? JSON.stringify(Object.fromEntries(given)) : "" });
  };
  const moved = points.filter((point) => point.unchanged !== undefined);
  const [now, before] = [(point) => point.forecast.forecast_value, (point) => point.unchanged].map((y) => moved.reduce((sum, point) => sum + y(point), 0) / moved.length);
  $("outcome").textContent = moved.length
    ? `The forecast averages ${figure(now)}, instead of ${figure(before)}.`
    : "The future covariates are not known here. Where you give none, this assumes that their latest cycles repeat.";
}

const loadOfSeries = remembered((model, series) => ask(`${pathOf(model)}/track`, { series }, true));
const loadOfModel = remembered((model) => ask(`${pathOf(model)}/track`, {}, true));

function trackTable({ rows, warnings = [] }, shown) {
  const scored = rows.filter((row) => row.points).toReversed();
  const percent = (share, signDisplay) => share?.toLocaleString("en", { style: "percent", signDisplay }) ?? "";
  const day = (time) => new Date(time).toLocaleDateString("en-GB", { day: "numeric", month: "short" });
  const cells = (row) => [
    element(row.version < shown ? "a" : "span", { href: addressWith({ compare: row.version, from: "", to: "" }) }, `${row.version} · ${day(row.created_at)}`),
    ...[row.mean_absolute_error, row.naive_mean_absolute_error].map((error) => (error === null ? "" : figure(error))),
    percent(row.bias, "exceptZero"), percent(row.coverage),
  ];
  const header = tableRow(["Version", "Error", "Naive error", "Bias", "In 95% band"], "th");
  const table = element("table", {}, header, ...scored.map((row) => tableRow(cells(row))));
  return [scored.length ? table : element("p", { className: "quiet" }, "No version has later rows to be judged by yet."), element("p", { className: "quiet" }, warnings.join(" "))];
}

export function showTracks({ info, series }) {
  const isLeaf = info.id_cols.length && !Object.values(series).includes(null);
  const asked = [...(isLeaf ? [["This series", loadOfSeries(info.name, series)]] : []), ["The whole model", loadOfModel(info.name)]];
  $("tracks").replaceChildren(...asked.map(([title, answer]) => {
    const waiting = element("p", { className: "quiet" }, "Loading…");
    answer.then((found) => waiting.replaceWith(...trackTable(found, info.version)), (error) => (waiting.textContent = error.message));
    return element("section", {}, element("h2", {}, title), waiting);
  }));
}

$("steps").onchange = () => go({ steps: $("steps").value }, true);
